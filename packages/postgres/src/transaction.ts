// Filo has no transactions, so this only remembers enough to refuse a rollback that would be a lie.
import { counted } from '../../core/src/errors.ts';
import { PgError, STATES } from './errors.ts';

export class Transaction {
  isOpen = false;
  isReadOnly = false;
  private writes = 0;
  /** The writes before each. Of several with one name only the last is kept. */
  private readonly savepoints = new Map<string, number>();

  begin(isReadOnly: boolean): void {
    [this.isOpen, this.isReadOnly] = [true, isReadOnly];
  }

  wrote(): void {
    if (this.isOpen) this.writes++;
  }

  commit(): void {
    [this.isOpen, this.isReadOnly, this.writes] = [false, false, 0];
    this.savepoints.clear();
  }

  rollBack(): void {
    const { writes } = this;
    this.commit();
    refuseToUndo(writes);
  }

  save(name: string): void {
    this.savepoints.delete(name);
    this.savepoints.set(name, this.writes);
    const [oldest = ''] = this.savepoints.keys();
    if (this.savepoints.size > 1000) this.savepoints.delete(oldest);
  }

  rollBackTo(name: string): void {
    const before = this.savepoints.get(name);
    if (before === undefined) throw new PgError(STATES.noSavepoint, `savepoint "${name}" does not exist`);
    refuseToUndo(this.writes - before);
  }
}

function refuseToUndo(writes: number): void {
  if (writes > 0)
    throw new PgError(
      STATES.unsupported,
      `cannot roll back ${counted(writes, 'write')}: in Filo each commits by itself, so the changes stay`,
    );
}
