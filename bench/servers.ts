import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';

export const FILO = 'dist/packages/cli/src/filo.js';

export interface Server {
  readonly child: ChildProcess;
  /** As it printed them. */
  readonly urls: readonly string[];
}

/** Runs a script that prints where it listens, for as long as `work` takes. */
export async function withServer<T>(args: readonly string[], work: (server: Server) => Promise<T>): Promise<T> {
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(child, 'exit');
  try {
    const urls: string[] = [];
    for await (const line of createInterface(child.stdout))
      if (urls.push(line.replace('listening on ', '')) > Number(args.includes('--pg-port'))) break;
    return await work({ child, urls });
  } finally {
    child.kill();
    await ended;
  }
}

export const peakBytes = ({ pid }: { pid?: number }): number =>
  Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024;
