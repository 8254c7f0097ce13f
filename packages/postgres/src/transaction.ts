// Filo has no transactions, so this only remembers enough to refuse a rollback that would be a lie.
import { counted } from '#core';
import { PgError, STATES } from './errors.ts';
import type { SessionSettings } from './settings.ts';

export class Transaction {
  isOpen = false;
  private writes = 0;
  /** The number of writes before each savepoint. Of several with one name only the last is kept. */
  private readonly savepoints = new Map<string, number>();

  constructor(private readonly settings: SessionSettings) {}

  get isReadOnly(): boolean {
    return this.settings.isOn(this.isOpen ? 'transaction_read_only' : 'default_transaction_read_only');
  }

  /** An open transaction keeps its mode, unless the client gives another. */
  begin(isReadOnly = this.isReadOnly): void {
    this.isOpen = true;
    this.settings.setLocal('transaction_read_only', isReadOnly ? 'on' : 'off');
  }

  wrote(): void {
    if (this.isOpen) this.writes++;
  }

  commit(): void {
    [this.isOpen, this.writes] = [false, 0];
    this.settings.forgetLocal();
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
  if (writes <= 0) return;
  const why = 'in Filo each commits by itself, so the changes stay';
  throw new PgError(STATES.unsupported, `cannot roll back ${counted(writes, 'write')}: ${why}`);
}
