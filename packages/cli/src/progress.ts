import type { Progress } from '#core';
import { count, duration } from '#explore';

function describe({ stage, rows, storedRows }: Progress): string {
  if (rows === undefined) return stage === 'reading' ? 'reading the input' : `${stage} rows`;
  return `${stage} ${storedRows === undefined ? '' : `${count(storedRows)} of `}${count(rows)} rows`;
}

/** Shows the stage and time of a write on standard error: in place on a terminal, otherwise a line for each stage. */
export async function withProgress<T>(work: (onProgress: (progress: Progress) => void) => Promise<T>): Promise<T> {
  const { stderr } = process;
  const startedMs = performance.now();
  let [stage, shown] = ['', ''];
  const draw = (): void => {
    const line = `${stage}… ${duration(performance.now() - startedMs)}`;
    if (stderr.isTTY) stderr.write(`\r${line}\x1b[K`);
    else if (stage !== shown) stderr.write(`${line}\n`);
    shown = stage;
  };
  const timer = setInterval(draw, stderr.isTTY ? 100 : 500);
  try {
    return await work((progress) => {
      stage = describe(progress);
    });
  } finally {
    clearInterval(timer);
    if (stderr.isTTY) stderr.write('\r\x1b[K');
  }
}
