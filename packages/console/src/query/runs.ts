import { useRef, useState } from 'preact/hooks';
import { splitStatements } from '#core/browser';
import { runSql } from '../api.ts';
import type { Run } from '../result/result.tsx';

const READS = /^(\(|(select|with|from|values|show|desc|describe|explain|pivot|unpivot|summarize)\b)/i;

/** A guess, for what to offer. The server has the last word. */
export function onlyReads(sql: string): boolean {
  try {
    return splitStatements(sql).every((statement) => READS.test(statement));
  } catch {
    return false;
  }
}

interface Runs {
  readonly run?: Run;
  /** Gives the error, if it failed. */
  start(sql: string): Promise<unknown>;
  /** Asks again, on the route that cannot write. The last answer stays until the next has come. */
  refresh(): Promise<void>;
  cancel(): void;
}

export function useRuns(): Runs {
  const [run, setRun] = useState<Run>();
  const current = useRef<AbortController | undefined>(undefined);
  const ask = async (route: 'sql' | 'query', sql: string, kept?: Run): Promise<unknown> => {
    current.current?.abort();
    const mine = new AbortController();
    current.current = mine;
    const outcome = await runSql(route, { sql, margins: true }, mine.signal).then(
      (answer) => ({ answer, time: new Date(), error: undefined }),
      (error: unknown) => ({ error: mine.signal.aborted ? mine.signal.reason : error }),
    );
    if (current.current !== mine) return undefined;
    current.current = undefined;
    setRun({ ...kept, sql, isRunning: false, ...outcome });
    return outcome.error;
  };
  return {
    run,
    start(sql) {
      setRun((before) => ({ ...before, sql, isRunning: true, error: undefined }));
      return ask('sql', sql);
    },
    async refresh() {
      if (run?.answer && !current.current && onlyReads(run.sql)) await ask('query', run.sql, run);
    },
    cancel() {
      const wrote = run && !onlyReads(run.sql) ? ' Statements that had finished stay done.' : '';
      current.current?.abort(new Error(`Cancelled.${wrote}`));
    },
  };
}
