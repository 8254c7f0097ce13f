/** API Gateway hands Lambda a body as base64, and Lambda takes 6 MB. */
const FRAGMENT_BYTES = 4 * 1024 * 1024;

export interface Fragment {
  readonly bytes: Uint8Array;
  readonly isLast: boolean;
}

/** Cuts bytes anywhere, since the server joins them before it reads them. There is always at least one. */
export async function* fragmentsOf(source: Uint8Array | AsyncIterable<Uint8Array>): AsyncGenerator<Fragment> {
  let held: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of source instanceof Uint8Array ? [source] : source) {
    held.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
    size += held.at(-1)?.length ?? 0;
    if (size <= FRAGMENT_BYTES) continue;
    let rest = Buffer.concat(held);
    for (; rest.length > FRAGMENT_BYTES; rest = rest.subarray(FRAGMENT_BYTES))
      yield { bytes: rest.subarray(0, FRAGMENT_BYTES), isLast: false };
    [held, size] = [[rest], rest.length];
  }
  yield { bytes: Buffer.concat(held), isLast: true };
}
