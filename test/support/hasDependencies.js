// Exits with 1 unless every dependency is installed, so that `npm start` and `npm test` work in a fresh clone.
import { existsSync, readFileSync } from 'node:fs';

const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const names = Object.keys({ ...dependencies, ...devDependencies });
process.exitCode = names.every((name) => existsSync(`node_modules/${name}/package.json`)) ? 0 : 1;
