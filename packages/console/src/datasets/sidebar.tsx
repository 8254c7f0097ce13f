import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type DatasetInfo, formatDatasetName } from '#core/browser';
import { Columns, sizeOf } from './columns.tsx';

/** A shorter list needs no filter. */
const LONG_LIST = 8;

interface Props {
  datasets: readonly DatasetInfo[] | undefined;
  onPreview(info: DatasetInfo): void;
}

function Entry({
  info,
  onPreview,
  isOnly,
}: { info: DatasetInfo; isOnly: boolean } & Pick<Props, 'onPreview'>): JSX.Element {
  const [isOpen, setOpen] = useState(isOnly);
  const name = formatDatasetName(info);
  return (
    <details open={isOpen} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <b>{name}</b>
        <small>{sizeOf(info)}</small>
      </summary>
      {isOpen && (
        <>
          <p class="actions">
            <button type="button" onClick={() => onPreview(info)}>
              Show rows
            </button>
            <a class="button" href={`#${new URLSearchParams({ dataset: name })}`}>
              Details
            </a>
          </p>
          <Columns info={info} />
        </>
      )}
    </details>
  );
}

export function Sidebar({ datasets, onPreview }: Props): JSX.Element {
  const [filter, setFilter] = useState('');
  const all = datasets ?? [];
  const shown = all.filter((info) => formatDatasetName(info).toLowerCase().includes(filter.toLowerCase()));
  return (
    <nav aria-label="Datasets">
      <h2>Datasets</h2>
      {(all.length > LONG_LIST || filter) && (
        <input
          type="search"
          aria-label="Filter the datasets"
          placeholder="Filter"
          onInput={(event) => setFilter(event.currentTarget.value)}
        />
      )}
      {datasets && shown.length === 0 && <p class="quiet">{filter ? 'None matches.' : 'None yet.'}</p>}
      {shown.map((info) => (
        <Entry key={formatDatasetName(info)} info={info} isOnly={all.length === 1} onPreview={onPreview} />
      ))}
    </nav>
  );
}
