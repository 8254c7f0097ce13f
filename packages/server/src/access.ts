import { createHash, timingSafeEqual } from 'node:crypto';
import { isIPv4 } from 'node:net';
import { CONSOLE_PATHS } from './console.ts';
import { HttpRefusal } from './problem.ts';

export const isLoopback = (host: string): boolean =>
  isIPv4(host) ? host.startsWith('127.') : /^(localhost|::1|\[::1\])$/i.test(host);

const OPEN_PATHS = ['/v1/health', ...CONSOLE_PATHS];

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Who may use `filo serve`: the holder of the token or, without one, programs on this machine. Never another site's page. */
export function localAccess(token: string | undefined, onLoopback: boolean): (request: Request, url: URL) => void {
  return ({ headers }, url) => {
    const origin = headers.get('origin');
    // A page's images and scripts are fetched with no Origin.
    const isEmbedded =
      /^(cross|same)-site$/.test(headers.get('sec-fetch-site') ?? '') && headers.get('sec-fetch-dest') !== 'document';
    if (isEmbedded || (origin !== null && origin.replace(/^https?:\/\//, '') !== headers.get('host'))) {
      throw new HttpRefusal(403, 'requests from pages of other sites are refused');
    }
    if (token === undefined) {
      // A site can point its own name at 127.0.0.1, which would make its pages same-origin.
      if (!isLoopback(url.hostname))
        throw new HttpRefusal(403, 'use localhost or 127.0.0.1 as the host, or set FILO_TOKEN');
      return;
    }
    const given = /^Bearer +(.*)$/i.exec(headers.get('authorization') ?? '')?.[1] ?? '';
    const isOpen = OPEN_PATHS.includes(url.pathname) && (!onLoopback || isLoopback(url.hostname));
    if (!isOpen && !timingSafeEqual(digest(given), digest(token))) {
      throw new HttpRefusal(401, 'send the token as "Authorization: Bearer <token>"');
    }
  };
}
