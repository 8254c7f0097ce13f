// Takes a new socket through TLS and authentication, up to where its client may send queries.
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { type SecureContext, TLSSocket } from 'node:tls';
import { PgError, STATES } from './errors.ts';
import { MECHANISM, type Scram } from './scram.ts';
import { type Fields, Reader, Writer } from './wire.ts';

const [CANCEL, TLS_REQUEST, GSS_REQUEST] = [80877102, 80877103, 80877104];
const STARTUP_BYTES = 10_000;

export interface Handshake {
  readonly scram?: Scram;
  /** With it, a client must use TLS. */
  readonly tls?: SecureContext;
  cancel(key: string): void;
}

/** The two ends of a socket, which TLS may replace. */
export class Channel {
  reader: Reader;
  writer: Writer;

  constructor(public socket: Socket) {
    [this.reader, this.writer] = [new Reader(socket), new Writer(socket)];
  }

  async secure(secureContext: SecureContext): Promise<void> {
    // Whatever came before the handshake could pass for part of the secure session.
    if (this.socket.readableLength > 0) throw new PgError(STATES.protocol, 'data came before the TLS handshake');
    this.socket.write('S');
    const socket = new TLSSocket(this.socket, { isServer: true, secureContext }).on('error', () => socket.destroy());
    [this.socket, this.reader, this.writer] = [socket, new Reader(socket), new Writer(socket)];
    await Promise.race([once(socket, 'secure'), once(socket, 'close')]).catch(() => undefined);
  }
}

async function authenticate({ reader, writer }: Channel, scram: Scram): Promise<void> {
  const ask = async (step: number, text: string): Promise<Fields> => {
    writer.send('R', () => writer.int32(step).text(text));
    await writer.flush();
    const [type, fields] = await reader.message(STARTUP_BYTES);
    if (type !== 'p') throw new PgError(STATES.protocol, 'expected a password message');
    return fields;
  };
  const first = await ask(10, `${MECHANISM}\0\0`);
  if (first.string() !== MECHANISM) throw new PgError(STATES.noAccess, `the only mechanism is ${MECHANISM}`);
  const proof = await scram.verify(String(first.value()), async (challenge) =>
    String((await ask(11, challenge)).rest()),
  );
  writer.send('R', () => writer.int32(12).text(proof));
}

function readParameters({ writer }: Channel, version: number, fields: Fields): Map<string, string> {
  const parameters = new Map<string, string>();
  for (let name = fields.string(); name; name = fields.string()) parameters.set(name, fields.string());
  const extensions = [...parameters.keys()].filter((name) => name.startsWith('_pq_.'));
  if (version !== 3 << 16 || extensions.length > 0)
    writer.send('v', () =>
      extensions.reduce((out, name) => out.string(name), writer.int32(3 << 16).int32(extensions.length)),
    );
  return parameters;
}

/** Gives the client's parameters, or undefined if it came only to cancel a query. */
export async function startUp(
  channel: Channel,
  { scram, tls, cancel }: Handshake,
): Promise<Map<string, string> | undefined> {
  for (;;) {
    const fields = await channel.reader.body(STARTUP_BYTES);
    const [code, isSecure] = [fields.int32(), channel.socket instanceof TLSSocket];
    if (code === CANCEL) return void cancel(fields.rest().toString('hex'));
    if (code === TLS_REQUEST && tls && !isSecure) await channel.secure(tls);
    else if (code === TLS_REQUEST || code === GSS_REQUEST) await channel.writer.text('N').flush();
    else {
      if (code >> 16 !== 3) throw new PgError(STATES.unsupported, 'only version 3 of the protocol is supported');
      if (tls && !isSecure) throw new PgError(STATES.noAccess, 'this server takes only TLS connections; set sslmode');
      const parameters = readParameters(channel, code, fields);
      if (scram) await authenticate(channel, scram);
      return parameters;
    }
  }
}
