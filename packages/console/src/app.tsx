import type { JSX } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type DatasetInfo, formatDatasetName, messageOf } from '#core/browser';
import { sqlTable } from '#explore';
import { json, Refusal, setToken } from './api.ts';
import { DatasetPage } from './datasets/dataset-page.tsx';
import { useDroppedFiles } from './datasets/dropped-files.ts';
import { ImportDialog } from './datasets/import-dialog.tsx';
import { Sidebar } from './datasets/sidebar.tsx';
import { usePolled } from './polling.ts';
import { QueryPage, type Request } from './query/query-page.tsx';
import { useStored } from './stored.ts';

const LIST_MS = 10_000;

/** The name in `#dataset=name`, so that the back button and links work. */
function useShownDataset(): string | null {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => addEventListener('hashchange', () => setHash(location.hash)), []);
  return new URLSearchParams(hash.slice(1)).get('dataset');
}

function useTheme(): ['light' | 'dark', () => void] {
  const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  const [theme, setTheme] = useStored<'light' | 'dark'>('theme', system);
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
  }, [theme]);
  return [theme, () => setTheme((before) => (before === 'dark' ? 'light' : 'dark'))];
}

function SignIn({ onToken }: { onToken(): Promise<void> }): JSX.Element {
  const [isRefused, setRefused] = useState(false);
  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    setToken(String(new FormData(event.target as HTMLFormElement).get('token')).trim());
    onToken().then(() => setRefused(true));
  };
  return (
    <form class="sign-in" onSubmit={submit}>
      <h1>This server needs its token</h1>
      <label>
        The value of FILO_TOKEN
        <input name="token" type="password" pattern="[ -~]+" required ref={(input) => input?.focus()} />
      </label>
      {isRefused && <p role="alert">That is not the token.</p>}
      <button type="submit" class="primary">
        Open the console
      </button>
    </form>
  );
}

export function App(): JSX.Element {
  const { value: datasets, error, reload } = usePolled(LIST_MS, () => json<DatasetInfo[]>('datasets'));
  const [theme, switchTheme] = useTheme();
  const [request, setRequest] = useState<Request>();
  const [files, setFiles] = useState<readonly File[]>([]);
  const isDragging = useDroppedFiles(setFiles);
  const picker = useRef<HTMLInputElement>(null);
  const shown = useShownDataset();
  if (error instanceof Refusal && error.status === 401) return <SignIn onToken={reload} />;

  const ask = (sql: string): void => {
    location.hash = '';
    setRequest({ sql });
  };
  const preview = (info: DatasetInfo): void => ask(`SELECT * FROM ${sqlTable(info)} LIMIT 1000`);
  const pickFile = (): void => picker.current?.click();
  const pick = (input: HTMLInputElement): void => {
    setFiles([...(input.files ?? [])]);
    input.value = '';
  };
  return (
    <div class="app">
      <header>
        <a class="brand" href="#query">
          <img src="console/icon.svg" alt="" /> Filo
        </a>
        {error !== undefined && <span role="alert">{messageOf(error)}</span>}
        <button type="button" onClick={pickFile}>
          Import a file
        </button>
        <input type="file" hidden ref={picker} onChange={(event) => pick(event.currentTarget)} />
        <button type="button" onClick={switchTheme}>
          {theme === 'dark' ? 'Light' : 'Dark'} theme
        </button>
      </header>
      <main>
        <QueryPage {...{ datasets, request, theme, pickFile }} hidden={shown !== null} onChange={reload} />
        {shown !== null && <DatasetPage key={shown} name={shown} onPreview={preview} />}
      </main>
      <Sidebar datasets={datasets} onPreview={preview} />
      {isDragging && <div class="drop">Drop the file to import it</div>}
      {files.length > 0 && (
        <ImportDialog
          files={files}
          names={datasets?.map(formatDatasetName) ?? []}
          onClose={() => setFiles([])}
          onImported={reload}
          onPreview={preview}
        />
      )}
    </div>
  );
}
