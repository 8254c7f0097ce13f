import { invalid } from '#core';

// A header holds only ASCII, so any other key goes as a display string of RFC 9651: %"caf%c3%a9".
const DISPLAY_STRING = /^%"(.*)"$/;

export function keyToHeader(key: string): string {
  if (/^[!-~]+$/.test(key) && !DISPLAY_STRING.test(key)) return key;
  if (/\p{Cs}/u.test(key)) throw invalid('the idempotency key is not valid Unicode');
  return `%"${encodeURIComponent(key).replace(/%../g, (byte) => byte.toLowerCase())}"`;
}

export function keyOf({ headers }: Request): string | undefined {
  const header = headers.get('idempotency-key') ?? undefined;
  const encoded = DISPLAY_STRING.exec(header ?? '')?.[1];
  try {
    return encoded === undefined ? header : decodeURIComponent(encoded);
  } catch {
    throw invalid('the Idempotency-Key has broken percent-encoding');
  }
}

/** For changes that keep no key. Ignoring it would let the caller believe that a retry is safe. */
export function refuseKey(request: Request): void {
  if (request.headers.has('idempotency-key'))
    throw invalid('an Idempotency-Key cannot protect this request; it protects writes to /rows and /uploads');
}
