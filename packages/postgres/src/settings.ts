// What SET and SHOW see. Filo has one way to write a value, so the settings that would change that cannot be changed.
import { PgError, STATES } from './errors.ts';

export const SERVER_VERSION = '15.0';

/** Clients are told of these at the start, and whenever one changes. */
const REPORTED = {
  application_name: '',
  client_encoding: 'UTF8',
  DateStyle: 'ISO, MDY',
  default_transaction_read_only: 'off',
  integer_datetimes: 'on',
  IntervalStyle: 'postgres',
  is_superuser: 'off',
  server_encoding: 'UTF8',
  server_version: SERVER_VERSION,
  standard_conforming_strings: 'on',
  TimeZone: 'UTC',
};

const OTHERS = {
  default_transaction_isolation: 'read committed',
  extra_float_digits: '1',
  lc_collate: 'C',
  max_identifier_length: '128',
  max_index_keys: '32',
  search_path: '',
  server_version_num: '150000',
  statement_timeout: '0',
  transaction_isolation: 'read committed',
  transaction_read_only: 'off',
  user: 'filo',
};

/** Setting one of these is accepted, and does nothing. */
const FIXED =
  /^(client_encoding|datestyle|integer_datetimes|intervalstyle|is_superuser|server_.*|standard_conforming_strings|timezone|.*_isolation)$/;

const UNIT_MS: Readonly<Record<string, number>> = { '': 1, ms: 1, s: 1000, min: 60_000, h: 3_600_000 };

function durationMs(text: string): number {
  const [, count, unit = ''] = /^(\d+)\s*([a-z]*)$/.exec(text) ?? [];
  return Number(count) * (UNIT_MS[unit] ?? Number.NaN);
}

const MOST_SETTINGS = 1000;

export class SessionSettings {
  private readonly initial = new Map(
    Object.entries({ ...REPORTED, ...OTHERS }).map(([name, value]) => [name.toLowerCase(), value]),
  );
  private values = new Map(this.initial);
  private readonly beforeLocal = new Map<string, string | undefined>();
  private readonly reported = new Map<string, string>();

  /** What the client gave at the start is what RESET goes back to. */
  constructor(given: Iterable<readonly [string, string]>) {
    for (const [name, value] of given) this.set(name, value);
    for (const [name, value] of this.values) this.initial.set(name, value);
  }

  /** The first on the search path, where `public` stands for the one that the client connected to. */
  get database(): string {
    const first = (path = ''): string | undefined =>
      path
        .split(',')
        .map((name) => name.trim().replace(/^"(.*)"$/s, '$1'))
        .find((name) => !/^(\$user|public|pg_catalog|)$/.test(name));
    return first(this.values.get('search_path')) ?? String(this.initial.get('database'));
  }

  get timeoutMs(): number {
    return durationMs(this.values.get('statement_timeout') ?? '0');
  }

  isOn = (name: string): boolean => /^(on|true|yes|1)$/i.test(this.values.get(name) ?? '');

  /** The setting's name as Postgres spells it, and its value. */
  show(name: string): [string, string] {
    const key = name.toLowerCase();
    const value = key === 'search_path' ? this.database : this.values.get(key);
    if (value === undefined) throw new PgError(STATES.noSetting, `unrecognized configuration parameter "${name}"`);
    return [Object.keys(REPORTED).find((each) => each.toLowerCase() === key) ?? key, value];
  }

  all = (): [string, string][] => [...this.values.keys()].sort().map((name) => this.show(name));

  set(name: string, value = this.initial.get(name.toLowerCase()) ?? ''): void {
    const key = name.toLowerCase();
    if (key === 'client_encoding' && !/^(utf-?8|unicode|sql_ascii)$/i.test(value.replaceAll("'", '')))
      throw new PgError(STATES.badValue, `client_encoding must be UTF8, not ${value}`);
    if (key === 'statement_timeout' && !(durationMs(value) < 2 ** 31))
      throw new PgError(STATES.badValue, `statement_timeout cannot be ${value}`);
    if ((this.values.size >= MOST_SETTINGS && !this.values.has(key)) || value.length > 10_000)
      throw new PgError(STATES.tooLarge, 'the session has too many settings, or one too long');
    if (!FIXED.test(key)) this.values.set(key, value);
  }

  /** Until `forgetLocal`. */
  setLocal(name: string, value?: string): void {
    const [key, before] = [name.toLowerCase(), this.values.get(name.toLowerCase())];
    this.set(name, value);
    if (!this.beforeLocal.has(key)) this.beforeLocal.set(key, before);
  }

  forgetLocal(): void {
    for (const [name, value] of this.beforeLocal) this.set(name, value);
    this.beforeLocal.clear();
  }

  reset(): void {
    this.values = new Map(this.initial).set('transaction_read_only', this.show('transaction_read_only')[1]);
  }

  /** The reported settings that changed since the last call. */
  changes(): [string, string][] {
    const changes = Object.keys(REPORTED)
      .map((name) => this.show(name))
      .filter(([name, value]) => this.reported.get(name) !== value);
    for (const [name, value] of changes) this.reported.set(name, value);
    return changes;
  }
}
