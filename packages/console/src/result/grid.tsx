// biome-ignore-all lint/a11y/useSemanticElements: a table cannot lay out only the cells in view
// biome-ignore-all lint/a11y/useFocusableInteractive: the grid holds the focus, and names its active cell
import type { JSX } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import { isNumeric, wholeText } from '#explore';
import type { Answer } from '../api.ts';
import { cellText, columnEdges } from './cells.ts';

/** As in the style sheet. */
const [ROW_PX, HEAD_PX] = [26, 42];
/** Drawn beyond the edges, so that a scroll shows no blank. */
const SPARE_ROWS = 12;
const SPARE_PX = 300;

type Cell = readonly [row: number, column: number];

const range = (from: number, to: number): number[] =>
  Array.from({ length: Math.max(0, to - from) }, (_, index) => from + index);

const within = (index: number, count: number): number => Math.max(0, Math.min(index, count - 1));

function moved([row, column]: Cell, { key, ctrlKey, metaKey }: KeyboardEvent, pageRows: number): Cell | undefined {
  const far = ctrlKey || metaKey;
  const moves: Record<string, Cell> = {
    ArrowUp: [row - 1, column],
    ArrowDown: [row + 1, column],
    ArrowLeft: [row, column - 1],
    ArrowRight: [row, column + 1],
    PageUp: [row - pageRows, column],
    PageDown: [row + pageRows, column],
    Home: [far ? 0 : row, 0],
    End: [far ? Infinity : row, Infinity],
  };
  return moves[key];
}

/** Only the cells in view exist, so a result's size does not matter. */
export function Grid({ answer }: { answer: Answer }): JSX.Element {
  const { columns, rows, stats } = answer;
  const edges = useMemo(() => columnEdges(answer), [answer]);
  const edge = (column: number): number => edges[column + 1] ?? 0;
  const frame = useRef<HTMLDivElement>(null);
  const [view, setView] = useState({ top: 0, left: 0, width: 0, height: 0 });
  const [active, setActive] = useState<Cell>();
  const measure = (): void => {
    const {
      scrollTop: top = 0,
      scrollLeft: left = 0,
      clientWidth: width = 0,
      clientHeight: height = 0,
    } = frame.current ?? {};
    setView({ top, left, width, height });
  };
  useLayoutEffect(() => {
    const observer = new ResizeObserver(measure);
    if (frame.current) observer.observe(frame.current);
    measure();
    return () => observer.disconnect();
  }, []);

  // After the layout, since the bar with the whole value takes room from the rows.
  useLayoutEffect(() => {
    if (!active || !frame.current) return;
    const [[row, column], { scrollTop, scrollLeft, clientHeight, clientWidth }] = [active, frame.current];
    const top = Math.min(row * ROW_PX, Math.max(scrollTop, HEAD_PX + (row + 1) * ROW_PX - clientHeight));
    const left = Math.min(edge(column) - edge(0), Math.max(scrollLeft, edge(column + 1) - clientWidth));
    frame.current.scrollTo({ top, left });
  }, [active]);
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'c' && (event.ctrlKey || event.metaKey) && active && getSelection()?.isCollapsed)
      navigator.clipboard?.writeText(wholeText(rows[active[0]]?.[active[1]]));
    const next = moved(active ?? [-1, 0], event, Math.max(1, Math.floor((view.height - HEAD_PX) / ROW_PX)));
    if (!next) return;
    event.preventDefault();
    setActive([within(next[0], rows.length), within(next[1], columns.length)]);
  };

  const firstRow = Math.max(0, Math.floor(view.top / ROW_PX) - SPARE_ROWS);
  const shownRows = range(firstRow, Math.min(rows.length, Math.ceil((view.top + view.height) / ROW_PX) + SPARE_ROWS));
  const shownColumns = range(0, columns.length).filter(
    (column) => edge(column + 1) > view.left - SPARE_PX && edge(column) < view.left + view.width + SPARE_PX,
  );
  const place = (column: number) => ({
    'aria-colindex': column + 2,
    style: { left: `${edge(column)}px`, width: `${edge(column + 1) - edge(column)}px` },
    'data-number': isNumeric(columns[column]?.type ?? '') || undefined,
  });
  const gutter = { width: `${edge(0)}px` };
  const activeRow = active && rows[active[0]];
  const margin = active && stats?.margins?.[active[0]]?.[active[1]];
  return (
    <>
      <div
        class="grid"
        role="grid"
        tabIndex={0}
        ref={frame}
        aria-label="Rows"
        aria-readonly
        aria-rowcount={rows.length + 1}
        aria-colcount={columns.length + 1}
        aria-activedescendant={active && `cell-${active.join('-')}`}
        onScroll={measure}
        onKeyDown={onKeyDown}
      >
        <div
          class="sheet"
          style={{ width: `${edge(columns.length)}px`, height: `${HEAD_PX + rows.length * ROW_PX}px` }}
        >
          <div role="row" class="head" aria-rowindex={1}>
            <div class="gutter" style={gutter} />
            {shownColumns.map((column) => (
              <div key={column} role="columnheader" title={columns[column]?.name} {...place(column)}>
                {columns[column]?.name}
                <small>{columns[column]?.type}</small>
              </div>
            ))}
          </div>
          {shownRows.map((row) => (
            <div key={row} role="row" aria-rowindex={row + 2} style={{ top: `${HEAD_PX + row * ROW_PX}px` }}>
              <div role="rowheader" class="gutter" style={gutter}>
                {row + 1}
              </div>
              {shownColumns.map((column) => (
                <div
                  key={column}
                  id={`cell-${row}-${column}`}
                  role="gridcell"
                  class={rows[row]?.[column] === null ? 'null' : undefined}
                  aria-selected={active?.[0] === row && active[1] === column}
                  onPointerDown={() => setActive([row, column])}
                  {...place(column)}
                >
                  {cellText(answer, row, column)}
                </div>
              ))}
            </div>
          ))}
        </div>
      </div>
      {active && activeRow && (
        <section class="cell" aria-label="The whole value">
          {wholeText(activeRow[active[1]])}
          {margin ? ` ± ${margin}` : ''}
        </section>
      )}
    </>
  );
}
