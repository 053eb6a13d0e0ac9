import { build } from 'esbuild';

/** Bundles for a browser, where an import of Node's is an error. The exports become the global `bundled`. */
export async function bundle(contents, options = {}) {
  const stdin = { contents, resolveDir: process.cwd() };
  const { outputFiles } = await build({
    stdin,
    bundle: true,
    write: false,
    platform: 'browser',
    globalName: 'bundled',
    ...options,
  });
  return outputFiles[0].text;
}
