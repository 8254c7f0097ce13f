import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener, RequestError } from '@hono/node-server';
import type { Database } from '#core';
import { invalid, messageOf, settingsSchema, unavailable } from '#core';
import { isLoopback, localAccess } from './access.ts';
import { createApp } from './app.ts';
import { CONSOLE_PATHS, consoleFile } from './console.ts';
import { problem } from './problem.ts';

export interface ServeOptions {
  host: string;
  port: number;
  token?: string;
  requestBytes?: number;
  metrics?(): Promise<Response>;
  onError(error: unknown): void;
}

export interface Server {
  readonly url: string;
  /** Stops listening, and waits for the requests under way. */
  close(): Promise<void>;
}

const DRAIN_MS = 30_000;

export async function serve(
  db: Database,
  { host, port, token, metrics, onError, requestBytes = settingsSchema.parse({}).requestBytes }: ServeOptions,
): Promise<Server> {
  if (!token && !isLoopback(host)) throw invalid(`to listen on ${host}, which others may reach, set FILO_TOKEN`);
  const pages = new Map(CONSOLE_PATHS.map((path) => [path, consoleFile]));
  if (metrics) pages.set('/metrics', metrics);
  const app = createApp(db, {
    admit: localAccess(token || undefined, isLoopback(host)),
    onError,
    requestBytes,
    pages,
  });
  // No time limit on a request: a large file on a slow line takes what it takes.
  const server = createServer(
    { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: 65_000 },
    getRequestListener((request, { outgoing }) => app(request, { cut: () => outgoing.destroy() }), {
      errorHandler(error) {
        if (error instanceof RequestError) return problem(invalid('the Host header or the path is not valid'));
        onError(error);
        return problem(error);
      },
    }),
  );
  // No browser may take an answer for a script or a page, or let another site's page load it.
  server.prependListener('request', (_, response) => {
    response.setHeader('x-content-type-options', 'nosniff').setHeader('cross-origin-resource-policy', 'same-origin');
  });
  await once(server.listen(port, host), 'listening').catch((error) => {
    throw unavailable(`cannot listen on ${host}:${port}: ${messageOf(error)}`);
  });
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    async close() {
      const idle = setInterval(() => server.closeIdleConnections(), 50);
      const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
      await once(server.close(), 'close');
      clearInterval(idle);
      clearTimeout(deadline);
    },
  };
}
