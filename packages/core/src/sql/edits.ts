// Changes to SQL text, by position. All that they do not touch stays as the user wrote it.

export interface Span {
  readonly start: number;
  readonly end: number;
}

export interface Edit extends Span {
  readonly text: string;
  /** Orders the edits that start at one place. */
  readonly rank?: number;
}

/** Two insertions. Those of a span that lies within another go inside that one's. */
export const around = ({ start, end }: Span, before: string, after: string): Edit[] => [
  { start, end: start, text: before, rank: -end },
  { start: end, end, text: after, rank: Number.MIN_SAFE_INTEGER + end - start },
];

/** In the order of the text. One that lies inside an earlier one is dropped with it. */
function inOrder(edits: readonly Edit[]): Edit[] {
  let at = 0;
  const hasWidth = ({ start, end }: Edit): number => Number(end > start);
  const byPlace = (a: Edit, b: Edit) => a.start - b.start || (a.rank ?? 0) - (b.rank ?? 0) || hasWidth(a) - hasWidth(b);
  return edits.toSorted(byPlace).filter(({ start, end }) => {
    if (start < at) return false;
    at = end;
    return true;
  });
}

export function applyEdits(sql: string, edits: readonly Edit[]): string {
  let [result, at] = ['', 0];
  for (const { start, end, text } of inOrder(edits)) {
    result += sql.slice(at, start) + text;
    at = end;
  }
  return result + sql.slice(at);
}

/** From a place in the edited text to the place that it had. One in an edit's own text gives that `side` of the edit. */
export function placeBefore(edits: readonly Edit[]): (place: number, side?: 'start' | 'end') => number | undefined {
  let shift = 0;
  const moved = inOrder(edits).map((edit) => {
    const from = edit.start + shift;
    shift += edit.text.length - (edit.end - edit.start);
    return { edit, from, to: from + edit.text.length, shift };
  });
  return (place, side) => {
    let [low, high] = [0, moved.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((moved[middle]?.from ?? 0) + Number(side === 'end') <= place) low = middle + 1;
      else high = middle;
    }
    const last = moved[low - 1];
    return last && place < last.to ? side && last.edit[side] : place - (last?.shift ?? 0);
  };
}
