import { FiloError, tooLarge } from '../common/errors.ts';
import { backgroundTimer } from '../common/runtime.ts';
import type { Settings } from '../common/settings.ts';
import { formatDuration } from '../schema/duration.ts';

/** Counts a script among those in progress until it leaves. Its signal aborts with the caller's, or when time is up. */
export function admit(
  { concurrentQueries, queryMs }: Settings,
  running: Set<AbortController>,
  given: AbortSignal | undefined,
): { readonly signal: AbortSignal; leave(): void } {
  given?.throwIfAborted();
  if (running.size >= concurrentQueries) {
    const message = `${concurrentQueries} queries are in progress, the most that the setting concurrentQueries allows`;
    throw new FiloError('busy', message);
  }
  const control = new AbortController();
  const follow = (): void => control.abort(given?.reason);
  const expire = (): void =>
    control.abort(tooLarge(`the query took longer than ${formatDuration(queryMs)}, the setting queryMs`, 'timeout'));
  const timer = backgroundTimer(expire, queryMs);
  given?.addEventListener('abort', follow);
  running.add(control);
  return {
    signal: control.signal,
    leave() {
      clearTimeout(timer);
      given?.removeEventListener('abort', follow);
      running.delete(control);
    },
  };
}
