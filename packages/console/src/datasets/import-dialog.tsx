import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { type DatasetInfo, messageOf, sameName, type WriteResult } from '#core/browser';
import { byteSize, prettyCount } from '#explore';
import { datasetPath, json } from '../api.ts';

const nameFor = (file: File): string =>
  file.name
    .replace(/(\.[^.]*)?(\.gz|\.zst)?$/i, '')
    .replace(/[^\p{L}\d]+/gu, '_')
    .replace(/^_|_$/g, '')
    .slice(0, 128) || 'data';

interface Props {
  /** The first is imported. */
  files: readonly File[];
  names: readonly string[];
  onClose(): void;
  onImported(): void;
  onPreview(info: DatasetInfo): void;
}

type Stage =
  { is: 'asking'; error?: unknown } | { is: 'sending' } | { is: 'done'; written: WriteResult; info: DatasetInfo };

const Field = ({ label, name, hint }: Record<'label' | 'name' | 'hint', string>): JSX.Element => (
  <label>
    {label}
    <input name={name} placeholder={hint} spellcheck={false} />
  </label>
);

function Form({ file, names, onClose, onImported, onPreview }: Omit<Props, 'files'> & { file: File }): JSX.Element {
  const [name, setName] = useState(nameFor(file));
  const [stage, setStage] = useState<Stage>({ is: 'asking' });
  const submit = async (event: SubmitEvent): Promise<void> => {
    event.preventDefault();
    // A dataset that has appeared since the list was read is not written to unasked.
    const query = new URLSearchParams({ create: 'true', flush: 'true', mode: 'error', filename: file.name });
    for (const [key, value] of new FormData(event.target as HTMLFormElement)) if (value) query.set(key, String(value));
    setStage({ is: 'sending' });
    try {
      const init = { method: 'POST', body: file, headers: { 'content-type': 'application/octet-stream' } };
      const written = await json<WriteResult>(`${datasetPath(name)}/rows?${query}`, init);
      setStage({ is: 'done', written, info: await json(datasetPath(name)) });
      onImported();
    } catch (error) {
      setStage({ is: 'asking', error });
    }
  };
  if (stage.is === 'done') {
    const show = (): void => {
      onClose();
      onPreview(stage.info);
    };
    return (
      <>
        <p role="status">
          Imported {prettyCount(stage.written.rows, 'row')} into <b>{name}</b>.
        </p>
        {stage.written.notes?.map((note) => (
          <p key={note} class="quiet">
            {note}
          </p>
        ))}
        <p class="actions">
          <button type="button" class="primary" ref={(button) => button?.focus()} onClick={show}>
            Show rows
          </button>
          <button type="button" onClick={onClose}>
            Close
          </button>
        </p>
      </>
    );
  }
  return (
    <form onSubmit={submit}>
      <label>
        Dataset
        <input value={name} required onInput={(event) => setName(event.currentTarget.value)} />
      </label>
      {names.some((each) => sameName(each, name)) ? (
        <label>
          It exists already
          <select name="mode">
            <option value="append">Add the rows, replacing any with the same key</option>
            <option value="overwrite">Replace all its rows</option>
          </select>
        </label>
      ) : (
        <>
          <Field label="Row keys (optional)" name="row_keys" hint="the columns that identify a row, as in id" />
          <Field
            label="Partition keys (optional)"
            name="partition_keys"
            hint="those that queries filter by, as in :hash id 8"
          />
        </>
      )}
      {/* A message that names a flag of the command means the field of that name. */}
      <details open={(stage.is === 'asking' && / --\w|epoch_unit|json_root/.test(messageOf(stage.error))) || undefined}>
        <summary>How to read the file</summary>
        <Field label="Sheet" name="sheet" hint="of an .xlsx file in which several hold rows" />
        <Field label="Encoding" name="encoding" hint="UTF-8 or UTF-16; or say windows-1252" />
        <Field label="Date format" name="date_format" hint="by the content; or say dmy or mdy" />
        <Field label="Decimal mark" name="decimal" hint="by the content; or say . or ," />
        <Field label="Texts for NULL" name="null" hint="as in NA,n/a" />
        <Field label="Header" name="header" hint="by the content; or say true or false" />
        <Field label="Epoch unit" name="epoch_unit" hint="of numbers for timestamps: s, ms, us, ns or auto" />
        <Field label="JSON root" name="json_root" hint="the array that holds the rows, as in $.Records" />
      </details>
      {stage.is === 'asking' && stage.error !== undefined && <p role="alert">{messageOf(stage.error)}</p>}
      <p class="actions">
        <button type="submit" class="primary" disabled={stage.is === 'sending'}>
          {stage.is === 'sending' ? 'Importing…' : 'Import'}
        </button>
        <button type="button" onClick={onClose}>
          {stage.is === 'sending' ? 'Hide' : 'Cancel'}
        </button>
      </p>
    </form>
  );
}

export function ImportDialog({ files: [file, ...others], ...props }: Props): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} onClose={props.onClose} aria-labelledby="import-title">
      <h1 id="import-title">
        Import {file?.name} <small>{byteSize(file?.size ?? 0)}</small>
      </h1>
      {others.length > 0 && (
        <p class="quiet">One file goes at a time, so {prettyCount(others.length, 'other')} will be left out.</p>
      )}
      {file && <Form key={file} file={file} {...props} />}
    </dialog>
  );
}
