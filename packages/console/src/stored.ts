import { useState } from 'preact/hooks';

function read<T>(key: string, initial: T): T {
  try {
    return JSON.parse(localStorage.getItem(`filo.${key}`) ?? 'null') ?? initial;
  } catch {
    return initial;
  }
}

/** State that outlasts the page, where the browser allows that. */
export function useStored<T>(key: string, initial: T): [T, (change: (before: T) => T) => void] {
  const [value, setValue] = useState(() => read(key, initial));
  const update = (change: (before: T) => T): void =>
    setValue((before) => {
      const after = change(before);
      try {
        localStorage.setItem(`filo.${key}`, JSON.stringify(after));
      } catch {
        // Storage is full or turned off.
      }
      return after;
    });
  return [value, update];
}
