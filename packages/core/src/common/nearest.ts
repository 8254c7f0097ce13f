import { distance } from 'fastest-levenshtein';

/** The choice that a mistyped name most likely meant, if any is close. */
export function nearest(typed: string, choices: readonly string[]): string | undefined {
  // Two swapped letters count as two edits.
  let [best, most]: [string | undefined, number] = [undefined, Math.min(3, Math.ceil(typed.length * 0.4))];
  for (const choice of choices) {
    if (Math.abs(choice.length - typed.length) > most) continue;
    const edits = distance(typed.toLowerCase(), choice.toLowerCase());
    if (edits <= most && edits < typed.length) [best, most] = [choice, edits - 1];
  }
  return best;
}

/** The end of a message about a name that does not exist. */
export function didYouMean(typed: string, choices: readonly string[]): string {
  const meant = nearest(typed, choices);
  return meant === undefined ? '' : `; did you mean ${JSON.stringify(meant)}?`;
}
