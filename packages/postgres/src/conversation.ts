// The simple and the extended query protocol, for one client.
import { type Database, type ResultColumn, SqlText, statementsOf } from '#core';
import { PgError, STATES } from './errors.ts';
import { InsertBatch } from './insert-batch.ts';
import { type Argument, bind, parameterCount } from './parameters.ts';
import { describeRows, isBinaryAt, OpenRows } from './portal.ts';
import { givesRows, type Parsed, Session } from './session.ts';
import type { SessionSettings } from './settings.ts';
import type { Channel } from './startup.ts';
import { TYPES, typeFor } from './types.ts';
import { Closed, type Fields, type Writer } from './wire.ts';

interface Prepared {
  readonly parsed: Parsed;
  readonly oids: readonly number[];
  /** What the client was last told, and may rely on without asking again. */
  columns?: readonly ResultColumn[];
}

interface Portal {
  readonly prepared: Prepared;
  readonly given: readonly Argument[];
  readonly formats: readonly number[];
  rows?: OpenRows;
  isDone?: boolean;
}

const MESSAGE_BYTES = 16 * 1024 * 1024;
const MOST_NAMES = 4096;
const MOST_PREPARED_CHARACTERS = 32 * 1024 * 1024;

const EMPTY = new SqlText('', []);

const oidsOf = (columns: readonly ResultColumn[]): string => String(columns.map(({ type }) => typeFor(type).oid));

export class Conversation {
  readonly session: Session;
  private readonly writer: Writer;
  private readonly statements = new Map<string, Prepared>();
  /** The length of all the prepared statements together. */
  private preparedCharacters = 0;
  private readonly portals = new Map<string, Portal>();
  private batch: InsertBatch | undefined;
  /** After an error in the extended protocol, up to the next Sync. */
  private isSkipping = false;
  /** Whether it is working on a message, and not waiting for one. */
  isBusy = false;

  constructor(
    db: Database,
    private readonly channel: Channel,
    settings: SessionSettings,
    private readonly report: (error: unknown) => void,
  ) {
    this.writer = channel.writer;
    this.session = new Session(db, settings, (name) => this.deallocate(name));
  }

  /** Until the client leaves. */
  async run(): Promise<void> {
    try {
      for (await this.ready(); ; this.isBusy = false) {
        const [type, fields] = await this.channel.reader.message(MESSAGE_BYTES);
        if (type === 'X') return;
        if (!'QPBDECHS'.includes(type))
          throw new PgError(STATES.protocol, `the message ${JSON.stringify(type)} is not supported`);
        this.isBusy = true;
        if (!this.isSkipping) await this.handle(type, fields).catch((error) => this.fail(error));
        if (type === 'Q' || type === 'S') await this.ready();
        else if (type === 'H' || (this.writer.isFull && !this.batch)) await this.writer.flush();
      }
    } finally {
      this.closePortals();
    }
  }

  private async fail(thrown: unknown): Promise<void> {
    if (thrown instanceof Closed) throw thrown;
    // The rows of a batch stand or fall together.
    if (this.batch) this.writer.length = this.batch.mark;
    [this.batch, this.isSkipping] = [undefined, true];
    this.closePortals();
    this.report(thrown);
    await this.writer.flush();
  }

  private async handle(type: string, fields: Fields): Promise<void> {
    if (!'PBDE'.includes(type)) await this.commitBatch();
    if (type === 'Q') await this.simpleQuery(fields.string());
    else if (type === 'P') await this.parse(fields);
    else if (type === 'B') await this.bind(fields);
    else if (type === 'D') await this.describe(String(fields.bytes(1)), fields.string());
    else if (type === 'E') await this.execute(this.portal(fields.string()), fields.int32());
    else if (type === 'C') this.close(String(fields.bytes(1)), fields.string());
  }

  private async ready(): Promise<void> {
    const { writer, session } = this;
    this.isSkipping = false;
    if (!session.transaction.isOpen) this.closePortals();
    for (const [name, value] of session.settings.changes()) writer.send('S', () => writer.string(name).string(value));
    writer.send('Z', () => writer.text(session.transaction.isOpen ? 'T' : 'I'));
    await writer.flush();
  }

  private async simpleQuery(script: string): Promise<void> {
    const all = statementsOf(script).map((text) => this.session.parse(text));
    for (const parsed of all.length > 0 ? all : [{ text: EMPTY }]) {
      const portal = this.open('', { prepared: { parsed, oids: [] }, given: [], formats: [] });
      if (givesRows(parsed)) describeRows(this.writer, (await this.rowsOf(portal)).columns);
      await this.execute(portal, 0);
      await this.commitBatch();
    }
  }

  private async parse(fields: Fields): Promise<void> {
    const name = fields.string();
    const [text = EMPTY, more] = statementsOf(fields.string());
    const declared = fields.list(fields.int32);
    if (more !== undefined)
      throw new PgError(STATES.syntax, 'cannot insert multiple commands into a prepared statement');
    if (name && this.statements.has(name))
      throw new PgError(STATES.duplicateStatement, `prepared statement "${name}" already exists`);
    if (this.statements.size >= MOST_NAMES || this.preparedCharacters > MOST_PREPARED_CHARACTERS)
      throw new PgError(STATES.tooLarge, 'this connection has too many prepared statements; close some');
    const count = Math.max(declared.length, parameterCount(text));
    if (count > 0xffff) throw new PgError(STATES.tooLarge, 'a statement has at most 65535 parameters');
    if (this.batch?.parsed.text.sql !== text.sql) await this.commitBatch();
    const parsed = this.session.parse(text);
    this.deallocate(name);
    this.statements.set(name, { parsed, oids: Array.from({ length: count }, (_, index) => declared[index] ?? 0) });
    this.preparedCharacters += text.sql.length;
    this.writer.send('1');
  }

  private async bind(fields: Fields): Promise<void> {
    const [name, prepared] = [fields.string(), this.statement(fields.string())];
    if (this.batch?.parsed.text.sql !== prepared.parsed.text.sql) await this.commitBatch();
    const [inputs, values, formats] = [fields.list(fields.int16), fields.list(fields.value), fields.list(fields.int16)];
    if (values.length !== prepared.oids.length)
      throw new PgError(
        STATES.protocol,
        `the statement takes ${prepared.oids.length} parameters, not ${values.length}`,
      );
    const { oids } = prepared;
    const given = values.map((bytes, index) => ({ oid: oids[index] ?? 0, bytes, isBinary: isBinaryAt(inputs, index) }));
    this.open(name, { prepared, given, formats });
    this.writer.send('2');
  }

  private async describe(kind: string, name: string): Promise<void> {
    const { writer } = this;
    const portal = kind === 'P' ? this.portal(name) : undefined;
    const prepared = portal?.prepared ?? this.statement(name);
    const { parsed, oids } = prepared;
    if (!portal)
      writer.send('t', () => oids.reduce((out, oid) => out.int32(oid || TYPES.text.oid), writer.int16(oids.length)));
    if (!givesRows(parsed)) return writer.send('n');
    await this.commitBatch();
    prepared.columns = undefined;
    const blanks = oids.map((oid) => ({ oid, bytes: null, isBinary: false }));
    prepared.columns = portal
      ? (await this.rowsOf(portal)).columns
      : await this.session.describe(parsed, bind(parsed.text, blanks));
    describeRows(writer, prepared.columns, portal?.formats);
  }

  private async execute(portal: Portal, most: number): Promise<void> {
    const { writer } = this;
    const { parsed } = portal.prepared;
    const complete = (tag: string): void => writer.send('C', () => writer.string(tag));
    if (!parsed.text.sql) return writer.send('I');
    if (this.batch?.parsed.text.sql !== parsed.text.sql || this.batch.isFull) await this.commitBatch();
    if (givesRows(parsed)) {
      const sent = portal.isDone ? 0 : await (await this.rowsOf(portal)).send(writer, most > 0 ? most : Infinity);
      if (most > 0 && sent === most) return writer.send('s');
      portal.rows?.close();
      portal.isDone = true;
      return complete(parsed.local?.tag ?? `SELECT ${sent}`);
    }
    if (portal.isDone) throw new PgError('55000', 'this portal has already been run');
    portal.isDone = true;
    this.batch ??= InsertBatch.start(parsed, writer.length);
    this.batch?.add(portal.given);
    if (this.batch) return complete(`INSERT 0 ${this.batch.rowsEach}`);
    complete(await this.session.command(parsed, bind(parsed.text, portal.given)));
  }

  /** Stores the rows that wait, before the client can hear that they are stored. */
  private async commitBatch(): Promise<void> {
    const bound = this.batch?.bound;
    if (this.batch && bound) await this.session.command(this.batch.parsed, bound);
    this.batch = undefined;
  }

  private async rowsOf(portal: Portal): Promise<OpenRows> {
    const { parsed, columns: described } = portal.prepared;
    portal.rows ??= new OpenRows(await this.session.query(parsed, bind(parsed.text, portal.given)), portal.formats);
    // Postgres's own words and routine, on which drivers prepare the statement again.
    if (described && oidsOf(described) !== oidsOf(portal.rows.columns))
      throw new PgError(STATES.unsupported, 'cached plan must not change result type', 'RevalidateCachedQuery');
    return portal.rows;
  }

  private open(name: string, portal: Portal): Portal {
    this.portals.get(name)?.rows?.close();
    if (this.portals.set(name, portal).size > 64)
      throw new PgError(STATES.tooLarge, 'a connection may have 64 portals');
    return portal;
  }

  private close(kind: string, name: string): void {
    if (kind === 'P') {
      this.portals.get(name)?.rows?.close();
      this.portals.delete(name);
    } else this.deallocate(name);
    this.writer.send('3');
  }

  private deallocate(name?: string): void {
    for (const each of name === undefined ? this.statements.keys() : [name]) {
      this.preparedCharacters -= this.statements.get(each)?.parsed.text.sql.length ?? 0;
      this.statements.delete(each);
    }
  }

  private closePortals(): void {
    for (const { rows } of this.portals.values()) rows?.close();
    this.portals.clear();
  }

  private statement(name: string): Prepared {
    const found = this.statements.get(name);
    if (!found) throw new PgError(STATES.noStatement, `prepared statement "${name}" does not exist`);
    return found;
  }

  private portal(name: string): Portal {
    const found = this.portals.get(name);
    if (!found) throw new PgError(STATES.noPortal, `portal "${name}" does not exist`);
    return found;
  }
}
