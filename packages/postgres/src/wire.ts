// The framing of Postgres's protocol, version 3.
import type { Duplex } from 'node:stream';
import { PgError, STATES } from './errors.ts';

/** The fields of one message from a client. */
export class Fields {
  private at = 0;

  constructor(private readonly body: Buffer) {}

  bytes(length: number): Buffer {
    if (length < 0 || this.at + length > this.body.length)
      throw new PgError(STATES.protocol, 'a message ends too early');
    this.at += length;
    return this.body.subarray(this.at - length, this.at);
  }

  int16 = (): number => this.bytes(2).readUInt16BE();
  int32 = (): number => this.bytes(4).readInt32BE();
  rest = (): Buffer => this.bytes(this.body.length - this.at);

  string(): string {
    const bytes = this.bytes(this.body.indexOf(0, this.at) - this.at);
    this.at++;
    return utf8(bytes);
  }

  /** Bytes after their length, which is -1 for NULL. */
  value = (): Buffer | null => {
    const length = this.int32();
    return length === -1 ? null : this.bytes(length);
  };

  list<T>(item: () => T): T[] {
    return Array.from({ length: this.int16() }, item);
  }
}

const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function utf8(bytes: Buffer): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw new PgError(STATES.encoding, 'the text is not UTF-8');
  }
}

/** The client has gone. */
export class Closed extends Error {}

/** Reads ahead no further than the stream's own buffer, so a client that sends without end is made to wait. */
export class Reader {
  constructor(private readonly socket: Duplex) {}

  /** A message without a type, as only the first ones are. */
  async body(mostBytes: number): Promise<Fields> {
    const length = (await this.take(4)).readInt32BE() - 4;
    if (length < 0 || length > mostBytes)
      throw new PgError(STATES.protocol, `a message may hold at most ${mostBytes} bytes`);
    return new Fields(await this.take(length));
  }

  async message(mostBytes: number): Promise<[type: string, fields: Fields]> {
    return [(await this.take(1)).toString('latin1'), await this.body(mostBytes)];
  }

  /** It empties the stream's buffer before it waits, or `readable` would fire again at once. */
  private async take(length: number): Promise<Buffer> {
    const { socket } = this;
    const parts: Buffer[] = [];
    for (let missing = length; missing > 0; ) {
      const bytes: Buffer | null = socket.read(Math.min(missing, socket.readableLength || 1));
      if (bytes) missing -= bytes.length;
      if (bytes) parts.push(bytes);
      else if (socket.destroyed || socket.readableEnded) throw new Closed();
      else await first(socket, 'readable', 'end', 'close');
    }
    return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts);
  }
}

function first(socket: Duplex, ...events: string[]): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      for (const event of events) socket.off(event, done);
      resolve();
    };
    for (const event of events) socket.on(event, done);
  });
}

const BUFFER_BYTES = 64 * 1024;

/** Gathers messages until they are flushed. */
export class Writer {
  /** The bytes gathered. Lowering it takes messages back. */
  length = 0;
  private buffer = Buffer.allocUnsafe(BUFFER_BYTES);

  constructor(private readonly socket: Duplex) {}

  get isFull(): boolean {
    return this.length >= BUFFER_BYTES;
  }

  /** A message that fails halfway is taken back. */
  send(type: string, fill?: () => unknown): void {
    const start = this.length;
    try {
      this.text(type).int32(0);
      fill?.();
    } catch (error) {
      this.length = start;
      throw error;
    }
    this.buffer.writeInt32BE(this.length - start - 1, start + 1);
  }

  int16(value: number): this {
    this.length = this.room(2).writeUInt16BE(value & 0xffff, this.length);
    return this;
  }

  int32(value: number): this {
    this.length = this.room(4).writeInt32BE(value, this.length);
    return this;
  }

  text(value: string | Buffer): this {
    this.length +=
      typeof value === 'string'
        ? this.room(3 * value.length).write(value, this.length)
        : value.copy(this.room(value.length), this.length);
    return this;
  }

  string(value: string): this {
    return this.text(value.replaceAll('\0', '\\0')).text('\0');
  }

  /** Bytes after their length. */
  value(value: string | Buffer | null): this {
    const start = this.int32(-1).length;
    if (value !== null) this.text(value).buffer.writeInt32BE(this.length - start, start - 4);
    return this;
  }

  /** Waits while the client is behind. */
  async flush(): Promise<void> {
    const { socket } = this;
    if (socket.destroyed) throw new Closed();
    const bytes = Buffer.from(this.buffer.subarray(0, this.length));
    this.length = 0;
    if (this.buffer.length > 16 * BUFFER_BYTES) this.buffer = Buffer.allocUnsafe(BUFFER_BYTES);
    if (!socket.write(bytes)) await first(socket, 'drain', 'close');
  }

  private room(bytes: number): Buffer {
    if (this.length + bytes > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * (this.length + bytes));
    return this.buffer;
  }
}
