import { type FiloError, shown } from '../common/errors.ts';
import { SyntaxFault } from './faults.ts';
import { SqlText } from './text.ts';
import { depthChange, isWord, type Token, tokenValue } from './tokens.ts';

/** Reads one of Filo's own statements from left to right. */
export class Cursor {
  private readonly text: SqlText;
  private readonly tokens: readonly Token[];
  private at = 0;

  constructor(text: string | SqlText) {
    this.text = SqlText.of(text);
    this.tokens = this.text.tokens;
  }

  peek(ahead = 0): Token | undefined {
    return this.tokens[this.at + ahead];
  }

  /** Whether these keywords and symbols, separated by blanks, come next. */
  sees(phrase: string, ahead = 0): boolean {
    const first = this.peek(ahead);
    // Most phrases that are tried differ at once.
    if (first?.text.charAt(0).toUpperCase() !== phrase[0]) return false;
    return phrase.split(' ').every((part, index) => {
      const token = this.peek(ahead + index);
      return token?.kind === 'symbol' ? token.text === part : isWord(token, part);
    });
  }

  accept(phrase: string): boolean {
    const found = this.sees(phrase);
    if (found) this.at += phrase.split(' ').length;
    return found;
  }

  expect(phrase: string): void {
    if (!this.accept(phrase)) throw this.fault(phrase);
  }

  expectEnd(): void {
    if (this.peek()) throw this.fault('the end of the statement');
  }

  fault(expected: string): FiloError {
    const token = this.peek();
    const message = `syntax error ${token ? `at ${shown(token.text)}` : 'at the end'}: expected ${expected}`;
    return new SyntaxFault(message, this.text.sql, token?.start ?? Infinity);
  }

  take(what: string, ...kinds: Token['kind'][]): string {
    const token = this.peek();
    if (!token || !kinds.includes(token.kind)) throw this.fault(what);
    this.at++;
    return tokenValue(token);
  }

  name(what: string): string {
    return this.take(what, 'word', 'name');
  }

  dataset(): string {
    const first = this.name('a table name');
    return this.accept('.') ? `${first}.${this.name('a table name')}` : first;
  }

  list<T>(item: () => T): T[] {
    const items = [item()];
    while (this.accept(',')) items.push(item());
    return items;
  }

  bracketed<T>(item: () => T): T[] {
    this.expect('(');
    const items = this.list(item);
    this.expect(')');
    return items;
  }

  /** The text up to a phrase that stands outside brackets, an unopened bracket, or the end. */
  textUntil(what: string, ...stops: string[]): string {
    const first = this.skipUntil(what, stops);
    return this.text.sql.slice(this.tokens[first]?.start, this.tokens[this.at - 1]?.end);
  }

  /** The same, with its tokens. */
  partUntil(what: string, ...stops: string[]): SqlText {
    return this.text.slice(this.skipUntil(what, stops), this.at);
  }

  /** Returns the index of the first token that it passed. */
  private skipUntil(what: string, stops: readonly string[]): number {
    const first = this.at;
    let depth = 0;
    for (let token = this.peek(); token; token = this.peek()) {
      if (depth === 0 && (depthChange(token) < 0 || stops.some((stop) => this.sees(stop)))) break;
      depth += depthChange(token);
      this.at++;
    }
    if (this.at === first || depth > 0) throw this.fault(depth > 0 ? 'a closing bracket' : what);
    return first;
  }

  /** Tries a reading, and goes back if it gives nothing. */
  attempt<T>(read: () => T | undefined): T | undefined {
    const start = this.at;
    const result = read();
    if (result === undefined) this.at = start;
    return result;
  }
}
