// Digits can be a quantity, a day or a code. Where the values cannot tell inference which, the field's name may.
import type { Field } from '../source/input.ts';

const wordsOf = (name: string): string[] =>
  name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .split(/[^a-z]+/)
    .filter(Boolean);

const CODE = /^(id|code|no|nr|key|zip|postcode|sku|ssn|serial|ref|version|ver|release|ip)$/;
const PHONE = /phone|^(tel|fax)$/;
const QUANTITY = /^(count|total|sum|amount|number|num)$/;
/** Words that only happen to hold "date". */
const NO_DATE = /candidate|validate(?!d)|mandate|accommodate|sedate|consolidate|liquidate/g;

const hasDateWord = (words: readonly string[]): boolean => words.some((word) => word === 'date' || word === 'day');

/** Eight digits are as likely a number, so both the name and the years must speak for days. */
export function holdsCompactDates({ name, compactDates, sample = [] }: Field): boolean {
  if (!compactDates) return false;
  const words = wordsOf(name);
  const years = sample.map((value) => Number(value.slice(0, 4)));
  const areFrom = (first: number, last: number): boolean =>
    2 * years.filter((year) => year >= first && year <= last).length > years.length;
  const lastWord = words.at(-1) ?? '';
  if (QUANTITY.test(lastWord) || words.includes('per')) return false;
  if (hasDateWord(words)) return CODE.test(lastWord) ? areFrom(1900, 2099) : areFrom(1500, 2999);
  return !CODE.test(lastWord) && /date|day/.test(words.join(' ').replace(NO_DATE, '')) && areFrom(1700, 2199);
}

/** Whether its separators belong to a code, such as 555 123 456 or 2026.1.5, and not to a number or a day. */
export function holdsCodes({ name, sample = [] }: Field): boolean {
  const words = wordsOf(name);
  const lastWord = words.at(-1) ?? '';
  if (!hasDateWord(words) && (CODE.test(lastWord) || PHONE.test(lastWord) || words.includes('phone')))
    return sample.every((value) => !/\d,\d|\/|[a-z]/i.test(value));
  // Quantities seldom all fill their first group.
  const lengths = new Set(
    sample.map((value) => (/^\d{3}(( \d{3}){2,}|\d{6,})$/.test(value) ? value.replaceAll(' ', '').length : 0)),
  );
  return lengths.size === 1 && !lengths.has(0);
}

const PLACE_OR_TONGUE =
  /^(countr|lang|locale|nation|region|market|origin|citizen|territor|domain|element|symbol)|^(code|iso|cc|ctry|cntry|land|lng|tld|geo|state|word|token|text|name)s?$/;
const QUESTION = /^(is|has|was|can|flag|active|paid|answer|response|[a-z]{3,}ed)$/;

/** Whether a `no` in the field would be an answer, or a code such as Norway's, if its name tells. */
export function meaningOfNo({ name }: Field): 'answers' | 'codes' | undefined {
  const words = wordsOf(name);
  if (/^(is|has)$/.test(words[0] ?? '')) return 'answers';
  if (words.some((word) => PLACE_OR_TONGUE.test(word))) return 'codes';
  return QUESTION.test(words.at(-1) ?? '') ? 'answers' : undefined;
}
