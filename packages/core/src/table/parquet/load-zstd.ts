let loaded: Promise<typeof import('./zstd.ts')> | undefined;

/** Node resolves a dynamic import anew at each call, which takes a third of a millisecond. */
export function loadZstd(): Promise<typeof import('./zstd.ts')> {
  loaded ??= import('./zstd.ts');
  return loaded;
}
