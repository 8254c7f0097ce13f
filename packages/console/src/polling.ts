import { useEffect, useRef, useState } from 'preact/hooks';

/** Runs `work` again and again while the page is in view, with a pause after each run, so that none overlap. */
export function useEvery(pauseMs: number, work: () => Promise<void>): void {
  const latest = useRef(work);
  latest.current = work;
  useEffect(() => {
    if (pauseMs === 0) return undefined;
    let isOver = false;
    const tick = async (): Promise<void> => {
      if (!document.hidden) await latest.current();
      if (!isOver) timer = setTimeout(tick, pauseMs);
    };
    let timer = setTimeout(tick, pauseMs);
    return () => {
      isOver = true;
      clearTimeout(timer);
    };
  }, [pauseMs]);
}

/** A value that is kept fresh. After a failure, the last good one stays beside the error. */
export function usePolled<T>(
  pauseMs: number,
  load: () => Promise<T>,
): { value?: T; error?: unknown; reload(): Promise<void> } {
  const [state, setState] = useState<{ value?: T; error?: unknown }>({});
  const reload = (): Promise<void> =>
    load().then(
      (value) => setState({ value }),
      (error) => setState(({ value }) => ({ value, error })),
    );
  useEffect(() => void reload(), []);
  useEvery(pauseMs, reload);
  return { ...state, reload };
}
