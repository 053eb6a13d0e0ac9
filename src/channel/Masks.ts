import { MASK } from '../secret.js';

/** Anything shorter turns up in ordinary replies by chance. */
const DISTINCTIVE = 4;
const MOST = 64;

/** The credentials that a channel has carried, so that a peer's echo of one can be masked. */
export class Masks {
  #values: string[] = [];
  #pattern: RegExp | undefined;

  /** Notes what one command hid. A short credential is remembered until the next command without any. */
  note(hidden: string[]): void {
    if (hidden.length === 0 && this.#values.every(isDistinctive)) return;
    // A whole command may be wrapped, of which the peer echoes just the argument.
    const parts = hidden.flatMap((value) => [
      value.slice(value.indexOf(' ') + 1),
      value.slice(value.lastIndexOf(' ') + 1),
    ]);
    const kept = hidden.length ? this.#values : this.#values.filter(isDistinctive);
    this.#values = [...new Set([...hidden.filter(Boolean), ...parts.filter(isDistinctive), ...kept])].slice(0, MOST);
    this.#pattern = undefined;
  }

  /** The parts of `text` around credentials. `spell` gives a credential as `text` would hold it. */
  split(text: string, spell?: (value: string) => string): string[] {
    if (this.#values.length === 0) return [text];
    if (spell) return text.split(patternFor(this.#values.map(spell)));
    this.#pattern ??= patternFor(this.#values);
    return text.split(this.#pattern);
  }

  apply(text: string): string {
    return this.split(text).join(MASK);
  }
}

function isDistinctive(value: string): boolean {
  return value.length >= DISTINCTIVE;
}

function patternFor(values: string[]): RegExp {
  const sources = values
    .toSorted((a, b) => b.length - a.length)
    .map((value) => (isDistinctive(value) ? literal(value) : `(?<!\\w)${literal(value)}(?!\\w)`));
  return new RegExp(sources.join('|'));
}

/** The source of a regular expression that matches just this text. */
export function literal(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
