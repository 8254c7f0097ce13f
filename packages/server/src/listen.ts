// What the HTTP port and the Postgres port have in common.
import { once } from 'node:events';
import type { AddressInfo, Server as NetServer } from 'node:net';
import { invalid, messageOf, unavailable } from '#core';
import { isLoopback } from './access.ts';

export interface PortOptions {
  host: string;
  port: number;
  /** HTTP's bearer token, and the password of every Postgres user. */
  token?: string;
  onError(error: unknown): void;
}

export interface Server {
  readonly url: string;
  /** Stops listening, and waits up to `DRAIN_MS` for the requests under way. */
  close(): Promise<void>;
}

export const DRAIN_MS = 30_000;

export function checkExposure({ host, token }: PortOptions): void {
  if (!token && !isLoopback(host)) throw invalid(`to listen on ${host}, which others may reach, set FILO_TOKEN`);
}

/** Returns the host and port as a URL spells them. */
export async function listen(server: NetServer, { host, port }: PortOptions): Promise<string> {
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw unavailable(`cannot listen on ${host}:${port}: ${messageOf(error)}`);
  });
  return `${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
}
