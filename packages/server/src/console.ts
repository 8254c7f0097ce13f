// Serves the web console's built files, under a content security policy that allows nothing from elsewhere.
import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';

const FOLDER = new URL('../../../console/', import.meta.url);

const TYPES = new Map([
  ['/', 'text/html; charset=utf-8'],
  ['/console/main.js', 'text/javascript; charset=utf-8'],
  ['/console/style.css', 'text/css; charset=utf-8'],
  ['/console/icon.svg', 'image/svg+xml'],
  ['/console/licences.txt', 'text/plain; charset=utf-8'],
]);

/** These files hold no data, so they need no token: the page asks for it. */
export const CONSOLE_PATHS: readonly string[] = [...TYPES.keys()];

/** The editor writes a style sheet, hence the nonce. With no trusted type, no script can turn text into markup. */
const policy = (nonce: string): string =>
  [
    "default-src 'none'",
    "script-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; ');

const zipped = new Map<string, Buffer>();

export async function consoleFile({ url, headers: asked }: Request): Promise<Response> {
  const path = new URL(url).pathname;
  const nonce = randomBytes(16).toString('hex');
  const headers = {
    'content-type': TYPES.get(path) ?? '',
    'content-security-policy': policy(nonce),
    'cross-origin-opener-policy': 'same-origin',
    'cache-control': 'no-cache',
    vary: 'accept-encoding',
  };
  if (path === '/') {
    const page = await readFile(new URL('index.html', FOLDER), 'utf8');
    return new Response(page.replace('NONCE', nonce), { headers });
  }
  const read = (): Promise<Buffer> => readFile(new URL(path.slice('/console/'.length), FOLDER));
  if (!/\bgzip\b/.test(asked.get('accept-encoding') ?? ''))
    return new Response(new Uint8Array(await read()), { headers });
  const body = zipped.get(path) ?? gzipSync(await read());
  zipped.set(path, body);
  return new Response(new Uint8Array(body), { headers: { ...headers, 'content-encoding': 'gzip' } });
}
