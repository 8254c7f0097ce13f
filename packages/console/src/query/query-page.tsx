import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { type DatasetInfo, messageOf } from '#core/browser';
import { Refusal } from '../api.ts';
import { useEvery } from '../polling.ts';
import { Result } from '../result/result.tsx';
import { useStored } from '../stored.ts';
import { Editor } from './editor.ts';
import { onlyReads, useRuns } from './runs.ts';
import { Welcome } from './welcome.tsx';

const HISTORY_LENGTH = 100;
const REFRESH_SECONDS = [1, 5, 30];
const RUN_KEYS = /Mac|iP/.test(navigator.platform) ? '⌘ Enter' : 'Ctrl Enter';

/** SQL that another part of the page wants run. */
export interface Request {
  readonly sql: string;
}

interface Props {
  datasets: readonly DatasetInfo[] | undefined;
  request: Request | undefined;
  theme: string;
  hidden: boolean;
  pickFile(): void;
  /** A script may have written. */
  onChange(): void;
}

function History({ scripts, onPick }: { scripts: readonly string[]; onPick(sql: string): void }): JSX.Element {
  return (
    <>
      <button type="button" popovertarget="history" disabled={scripts.length === 0}>
        History
      </button>
      <section id="history" popover="auto" aria-label="History">
        {scripts.map((sql) => (
          <button key={sql} type="button" popovertarget="history" onClick={() => setTimeout(onPick, 0, sql)}>
            <code>{sql.slice(0, 400)}</code>
          </button>
        ))}
      </section>
    </>
  );
}

export function QueryPage({ datasets, request, theme, hidden, pickFile, onChange }: Props): JSX.Element {
  const [draft, setDraft] = useStored('draft', '');
  const [scripts, setScripts] = useStored<readonly string[]>('history', []);
  const [refreshMs, setRefreshMs] = useState(0);
  const { run, start, refresh, cancel } = useRuns();
  const frame = useRef<HTMLDivElement>(null);
  const editor = useRef<Editor | undefined>(undefined);

  const runScript = async (): Promise<void> => {
    const script = editor.current?.script;
    // A second press must neither cut a write short nor repeat it.
    if (!script?.sql.trim() || (run?.isRunning && !onlyReads(run.sql))) return;
    const { sql } = script;
    editor.current?.clearMark();
    setScripts((before) => [sql, ...before.filter((each) => each !== sql)].slice(0, HISTORY_LENGTH));
    const error = await start(sql);
    if (error instanceof Refusal && error.position) editor.current?.mark(script, error.position, error.message);
    if (!onlyReads(sql)) onChange();
  };
  const ask = (sql: string): void => {
    editor.current?.show(sql);
    runScript();
  };
  const latest = useRef({ datasets, runScript });
  latest.current = { datasets, runScript };
  useEffect(() => {
    if (!frame.current) return;
    editor.current = new Editor(frame.current, draft, {
      datasets: () => latest.current.datasets ?? [],
      run: () => latest.current.runScript(),
      changed: (text) => setDraft(() => text),
    });
  }, []);
  useEffect(() => request && ask(request.sql), [request]);
  useEvery(hidden ? 0 : refreshMs, refresh);

  const mayRefresh = !run || onlyReads(run.sql);
  return (
    <div class="query" hidden={hidden}>
      <div class="editor" ref={frame} />
      <div class="toolbar">
        <button type="button" class="primary" onClick={runScript}>
          Run <kbd>{RUN_KEYS}</kbd>
        </button>
        <button type="button" disabled={!run?.isRunning} onClick={cancel}>
          Cancel
        </button>
        <History scripts={scripts} onPick={(sql) => editor.current?.show(sql)} />
        <label title={mayRefresh ? undefined : 'Only statements that read are repeated'}>
          Refresh
          <select disabled={!mayRefresh} onChange={(event) => setRefreshMs(Number(event.currentTarget.value))}>
            <option value={0}>never</option>
            {REFRESH_SECONDS.map((seconds) => (
              <option key={seconds} value={seconds * 1000}>
                every {seconds} s
              </option>
            ))}
          </select>
        </label>
        <span class="quiet" role="status">
          {run?.isRunning
            ? 'Running…'
            : refreshMs > 0 &&
              mayRefresh &&
              run?.time && <span aria-hidden>as of {run.time.toLocaleTimeString()}</span>}
        </span>
      </div>
      {run?.error !== undefined && <p role="alert">{messageOf(run.error)}</p>}
      <Result {...{ run, theme }} />
      {!run && datasets && <Welcome {...{ datasets, ask, pickFile }} />}
    </div>
  );
}
