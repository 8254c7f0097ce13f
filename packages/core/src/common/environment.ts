import type { Observer } from './observer.ts';
import type { Runtime } from './runtime.ts';
import type { Settings } from './settings.ts';

/** What every service runs under. It holds no data, and can reach none. */
export interface Environment {
  readonly settings: Settings;
  readonly runtime: Runtime;
  readonly observer: Observer;
}
