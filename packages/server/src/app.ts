import { Hono } from 'hono';
import { type Database, invalid, notFound, shown } from '#core';
import { inTrace } from '#core/spi';
import { openApiDocument } from './openapi.ts';
import { HttpRefusal, problem } from './problem.ts';
import { ROUTES } from './routes/all.ts';
import type { Call, Route } from './routes/route.ts';

export interface AppOptions {
  /** Throws to refuse a request. */
  admit(request: Request, url: URL): void;
  readonly requestBytes: number;
  /** Further paths that answer a GET. */
  readonly pages?: ReadonlyMap<string, (request: Request) => Promise<Response>>;
  /** Hears of every failure that is not the caller's fault. */
  onError(error: unknown): void;
}

/** What a host supplies with each request. */
export interface Exchange {
  /** Breaks the connection without ending the answer. */
  cut(error: unknown): void;
  /** The request's body, if the host can give it faster than a web stream does. */
  body?(): AsyncIterable<Uint8Array>;
}

const pattern = (path: string): string => path.replace(/\{(\w+)\}/g, ':$1');

function checkQuery({ query: known = [] }: Route, query: URLSearchParams): void {
  const unknown = [...query.keys()].find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw invalid(`there is no query parameter ${shown(unknown)}; this route takes ${known.join(', ') || 'none'}`);
  const repeated = known.find((name) => query.getAll(name).length > 1);
  if (repeated !== undefined) throw invalid(`the query parameter ${shown(repeated)} is given twice`);
}

/** The router would take a broken escape as part of a name. */
function checkPath({ pathname }: URL): void {
  try {
    decodeURIComponent(pathname);
  } catch {
    throw invalid('the path has broken percent-encoding');
  }
}

/** The routes as a function from request to response, for any host. */
export function createApp(
  db: Database,
  { admit, onError, requestBytes, pages }: AppOptions,
): (request: Request, exchange: Exchange) => Response | Promise<Response> {
  const app = new Hono<{ Bindings: Exchange }>();
  const failure = (error: unknown, request: Request): Response => {
    const response = problem(error);
    if (response.status >= 500 && !request.signal.aborted) onError(error);
    return response;
  };
  app.use((context, next) => {
    const url = new URL(context.req.url);
    admit(context.req.raw, url);
    checkPath(url);
    return inTrace(context.req.header('traceparent'), next);
  });
  const document = openApiDocument();
  app.get('/v1/health', (context) => context.json({ status: 'ok' }));
  app.get('/v1/openapi.json', (context) => context.json(document));
  for (const [path, page] of pages ?? []) app.get(path, ({ req }) => page(req.raw));
  for (const route of ROUTES) {
    app.on(route.method, pattern(route.path), async (context) => {
      const query = new URL(context.req.url).searchParams;
      checkQuery(route, query);
      const answer = await route
        .handle({
          db,
          request: context.req.raw,
          body: context.env.body,
          query,
          requestBytes,
          path: context.req.param() as Call['path'],
          failMidway(error) {
            failure(error, context.req.raw);
            context.env.cut(error);
          },
        })
        // The router passes on only Errors, and a client that leaves aborts with a string.
        .catch((error) => failure(error, context.req.raw));
      return answer instanceof Response ? answer : context.json(answer ?? { ok: true });
    });
  }
  for (const [path, operations] of Object.entries(document.paths)) {
    const allow = Object.keys(operations).join(', ').toUpperCase();
    app.all(pattern(path), () => {
      const response = problem(new HttpRefusal(405, `this path takes ${allow}`));
      response.headers.set('allow', allow);
      return response;
    });
  }
  app.notFound(({ req }) => problem(notFound(`there is no route ${shown(req.path)}; see /v1/openapi.json`)));
  app.onError((error, { req }) => failure(error, req.raw));
  return app.fetch;
}
