import { once } from 'node:events';
import { createServer } from 'node:http';
import { getRequestListener, type Http2Bindings, type HttpBindings, RequestError } from '@hono/node-server';
import { type Database, invalid, settingsSchema } from '#core';
import { isLoopback, localAccess } from './access.ts';
import { createApp, type Exchange } from './app.ts';
import { CONSOLE_PATHS, consoleFile } from './console.ts';
import { checkExposure, DRAIN_MS, listen, type PortOptions, type Server } from './listen.ts';
import { problem } from './problem.ts';

export interface ServeOptions extends PortOptions {
  requestBytes?: number;
  metrics?(): Promise<Response>;
}

const exchangeOf = ({ incoming, outgoing }: HttpBindings | Http2Bindings): Exchange => ({
  cut: () => outgoing.destroy(),
  // A body that is refused halfway must leave the connection open for the answer.
  body: () => incoming.iterator({ destroyOnReturn: false }),
});

/** Puts the routes and the console on a port. */
export async function serve(db: Database, options: ServeOptions): Promise<Server> {
  const { host, token, metrics, onError, requestBytes = settingsSchema.parse({}).requestBytes } = options;
  checkExposure(options);
  const pages = new Map(CONSOLE_PATHS.map((path) => [path, consoleFile]));
  if (metrics) pages.set('/metrics', metrics);
  const app = createApp(db, { admit: localAccess(token || undefined, isLoopback(host)), onError, requestBytes, pages });
  // No time limit on a request: a large file on a slow line takes what it takes.
  const server = createServer(
    { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: 65_000 },
    getRequestListener((request, bindings) => app(request, exchangeOf(bindings)), {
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
  return {
    url: `http://${await listen(server, options)}`,
    async close() {
      const idle = setInterval(() => server.closeIdleConnections(), 50);
      const deadline = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
      await once(server.close(), 'close');
      clearInterval(idle);
      clearTimeout(deadline);
    },
  };
}
