import { createSocket, type Socket } from 'node:dgram';
import type { Measurement } from '#core/spi';

/** Fits one Ethernet frame. */
const PACKET_BYTES = 1400;
const GATHER_MS = 1000;

/** Plain statsd has no tags, so labels end the name. */
function lineOf({ name, kind, value, labels }: Measurement): string {
  const suffix = Object.values(labels).map((label) => `.${label.replace(/[^\w-]/g, '_')}`);
  return kind === 'timer'
    ? `filo.${name.replace(/_seconds$/, '')}${suffix.join('')}:${(value * 1000).toFixed(3)}|ms`
    : `filo.${name}${suffix.join('')}:${value}|${kind === 'gauge' ? 'g' : 'c'}`;
}

export class Statsd {
  private readonly socket: Socket;
  private readonly host: string;
  private readonly port: number;
  private readonly timer: NodeJS.Timeout;
  private readonly sending = new Set<Promise<unknown>>();
  private onError: ((error: unknown) => void) | undefined;
  private packet = '';

  /** Only the first failure is reported. */
  constructor(address: string, onError: (error: unknown) => void) {
    const at = address.lastIndexOf(':');
    [this.host, this.port] = [address.slice(0, at).replace(/[[\]]/g, ''), Number(address.slice(at + 1))];
    this.onError = onError;
    this.socket = createSocket(address.startsWith('[') ? 'udp6' : 'udp4')
      .on('error', this.failed)
      .unref();
    this.timer = setInterval(() => this.send(), GATHER_MS).unref();
  }

  add(measurement: Measurement): void {
    const line = `${lineOf(measurement)}\n`;
    if (this.packet.length + line.length > PACKET_BYTES) this.send();
    this.packet += line;
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    this.send();
    await Promise.all(this.sending);
    this.socket.close();
  }

  private readonly failed = (error: unknown): void => {
    if (!error) return;
    this.onError?.(error);
    this.onError = undefined;
  };

  private send(): void {
    if (this.packet === '') return;
    const sent: Promise<unknown> = new Promise((done) => this.socket.send(this.packet, this.port, this.host, done))
      .then(this.failed)
      .finally(() => this.sending.delete(sent));
    this.sending.add(sent);
    this.packet = '';
  }
}
