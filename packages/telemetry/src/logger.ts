import { join } from 'node:path';
import { type DestinationStream, destination, type Logger, pino, stdTimeFunctions } from 'pino';
import { invalid, messageOf } from '#core';

/** One JSON object a line: `level`, `time`, `message`, and the line's own fields. */
export const createLogger = (level: string, to: DestinationStream): Logger =>
  pino(
    {
      level,
      base: null,
      messageKey: 'message',
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    to,
  );

export function logFile(folder: string): DestinationStream {
  try {
    // On a full disk, lines are dropped, and the work goes on.
    const file = destination({ dest: join(folder, 'filo.log'), mkdir: true, sync: true, maxLength: 1024 * 1024 });
    return file.on('error', () => undefined);
  } catch (error) {
    throw invalid(`cannot write the log in logDir: ${messageOf(error)}`);
  }
}
