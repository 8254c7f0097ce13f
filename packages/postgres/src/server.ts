// The Postgres port of `filo serve`. It admits clients, gives each a conversation, and reports their errors.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { type Database, DEFAULT_DATABASE, invalid, messageOf, sameName } from '#core';
import { checkExposure, DRAIN_MS, listen, type PortOptions, type Server } from '#server';
import { databasesOf } from './catalog/relations.ts';
import { Conversation } from './conversation.ts';
import { asPgError, PgError, STATES } from './errors.ts';
import { Scram } from './scram.ts';
import { SessionSettings } from './settings.ts';
import { Channel, type Handshake, startUp } from './startup.ts';
import { Closed } from './wire.ts';

export interface PostgresOptions extends PortOptions {
  tls?: SecureContextOptions;
  /** For a client that names none. */
  database?: string;
}

const MOST_CONNECTIONS = 256;
const STARTUP_MS = 30_000;

/** Clients fill in `postgres` or the user's name by themselves. */
async function databaseOf(
  db: Database,
  parameters: ReadonlyMap<string, string>,
  byDefault = DEFAULT_DATABASE,
): Promise<string> {
  const name = parameters.get('database') || 'postgres';
  const found = (await databasesOf(db)).find((each) => sameName(each, name));
  if (found || name === 'postgres' || name === parameters.get('user')) return found ?? byDefault;
  throw new PgError(STATES.noDatabase, `database "${name}" does not exist`);
}

function optionsOf(text = ''): [string, string][] {
  return [...text.matchAll(/(?:-c ?|--)([\w.-]+)=(\S*)/g)].map(([, name = '', value = '']) => [
    name.replaceAll('-', '_'),
    value,
  ]);
}

class Clients implements Handshake {
  readonly scram: Scram | undefined;
  readonly tls: Handshake['tls'];
  readonly all = new Map<string, { readonly channel: Channel; conversation?: Conversation }>();

  constructor(
    private readonly db: Database,
    private readonly options: PostgresOptions,
  ) {
    this.scram = options.token ? new Scram(options.token) : undefined;
    try {
      this.tls = options.tls && createSecureContext(options.tls);
    } catch (error) {
      throw invalid(`the certificate or key of pgTls cannot be used: ${messageOf(error)}`);
    }
  }

  cancel = (key: string): void => {
    const conversation = this.all.get(key)?.conversation;
    if (conversation?.isBusy)
      conversation.session.cancel(new PgError(STATES.canceled, 'canceling statement due to user request'));
  };

  async serve(socket: Socket): Promise<void> {
    const [channel, key] = [new Channel(socket.on('error', () => socket.destroy())), randomBytes(8)];
    const client: { channel: Channel; conversation?: Conversation } = { channel };
    const deadline = setTimeout(() => socket.destroy(), STARTUP_MS);
    this.all.set(key.toString('hex'), client);
    try {
      const parameters = await startUp(channel, this);
      if (!parameters) return;
      if ([...this.all.values()].filter(({ conversation }) => conversation).length >= MOST_CONNECTIONS)
        throw new PgError(STATES.tooManyConnections, `this server takes ${MOST_CONNECTIONS} connections`);
      const database = await databaseOf(this.db, parameters, this.options.database);
      const given = [...parameters, ...optionsOf(parameters.get('options'))];
      const settings = new SessionSettings([...given, ['database', database]]);
      clearTimeout(deadline);
      const { writer } = channel;
      writer.send('R', () => writer.int32(0));
      writer.send('K', () => writer.text(key));
      const conversation = new Conversation(this.db, channel, settings, (error) =>
        this.report(channel, 'ERROR', error),
      );
      client.conversation = conversation;
      channel.socket.once('close', () =>
        conversation.session.cancel(new PgError(STATES.canceled, 'the client has gone')),
      );
      await conversation.run();
    } catch (error) {
      if (!(error instanceof Closed)) await this.dismiss(channel, error);
    } finally {
      clearTimeout(deadline);
      this.all.delete(key.toString('hex'));
      channel.socket.destroySoon();
    }
  }

  /** Answers that wait are dropped, since they may tell of rows that were not stored. */
  async dismiss(channel: Channel, error: unknown): Promise<void> {
    channel.writer.length = 0;
    this.report(channel, 'FATAL', error);
    await channel.writer.flush().catch(() => undefined);
    channel.socket.destroySoon();
  }

  private report({ writer }: Channel, severity: string, thrown: unknown): void {
    const error = asPgError(thrown);
    if (!error) this.options.onError(thrown);
    const { state, message, routine } = error ?? new PgError(STATES.internal, "internal error; see the server's log");
    const fields = [
      `S${severity}`,
      `V${severity}`,
      `C${state}`,
      `M${message}`,
      ...(routine ? [`R${routine}`] : []),
      '',
    ];
    writer.send('E', () => fields.map((field) => writer.string(field)));
  }
}

/** Serves the database over Postgres's wire protocol. */
export async function servePostgres(db: Database, options: PostgresOptions): Promise<Server> {
  checkExposure(options);
  const clients = new Clients(db, options);
  const server = createServer({ noDelay: true, keepAlive: true }, (socket) => void clients.serve(socket));
  server.maxConnections = 2 * MOST_CONNECTIONS;
  return {
    url: `postgres://${await listen(server, options)}`,
    async close() {
      const deadlineMs = Date.now() + DRAIN_MS;
      const sweep = setInterval(() => {
        for (const { channel, conversation } of clients.all.values()) {
          if (Date.now() > deadlineMs) channel.socket.destroy();
          else if (!conversation?.isBusy && channel.socket.writable)
            void clients.dismiss(channel, new PgError(STATES.shutdown, 'the server is shutting down'));
        }
      }, 20);
      await once(server.close(), 'close');
      clearInterval(sweep);
    },
  };
}
