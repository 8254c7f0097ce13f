import { FiloError } from '#core';

export class OutOfTime extends FiloError {
  constructor(ms: number) {
    super(
      'too_large',
      `this did not finish within its deadline of ${Math.round(ms / 1000)} seconds, so there is no answer; ask for less`,
    );
  }
}

export async function withDeadline<T>(ms: number, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(new OutOfTime(ms)), ms);
  try {
    return await work(deadline.signal);
  } finally {
    clearTimeout(timer);
  }
}
