import { FiloError, tooLarge } from '../common/errors.ts';
import { backgroundTimer } from '../common/runtime.ts';
import type { Settings } from '../common/settings.ts';
import { formatDuration } from '../schema/duration.ts';

export interface Admitted {
  /** Aborts when the caller's signal does, or the time is up. */
  readonly signal: AbortSignal;
  leave(): void;
}

/** Counts a script among those in progress, and starts its clock. */
export function admit(
  { concurrentQueries, queryMs }: Settings,
  running: Set<AbortController>,
  given: AbortSignal | undefined,
): Admitted {
  given?.throwIfAborted();
  if (running.size >= concurrentQueries) {
    throw new FiloError(
      'busy',
      `${concurrentQueries} queries are in progress, the most that the setting concurrentQueries allows`,
    );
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
