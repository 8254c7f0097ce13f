// What no change may do to a stream table, or to the columns that an attachment rests on.
import { conflict, invalid, shown } from '../../common/errors.ts';
import { attached, KIND_NAMES } from '../../schema/attachment.ts';
import type { Definition } from '../../schema/definition.ts';
import type { DatasetChange, DatasetState } from './dataset-state.ts';

export function refuseIfStream(label: string, definition: Definition | undefined, operation: string): void {
  if (definition?.stream) throw invalid(`${label} is a stream table, which is append-only: it takes no ${operation}`);
}

function checkColumns(label: string, { attachments = [] }: DatasetState, { columns }: Definition): void {
  for (const { kind, name, uses } of attachments) {
    const lost = uses.find((used) => !columns.some(({ id, name }) => id === used.id && name === used.name));
    if (lost)
      throw conflict(
        `the ${KIND_NAMES[kind]} ${name} needs column ${shown(lost.name)} of ${label} as it is; drop ${name} first`,
      );
  }
}

export function checkChange(label: string, state: DatasetState, change: DatasetChange): void {
  if (change.kind === 'write' && change.overwrite) refuseIfStream(label, state.definition, 'overwrite');
  const [query] = attached(state, 'query');
  if (change.kind === 'truncate' && query)
    throw conflict(`the continuous query ${query.name} still needs the events of ${label}; drop ${query.name} first`);
  const { definition } = change.kind === 'restore' ? change.contents : 'definition' in change ? change : {};
  if (definition) checkColumns(label, state, definition);
  if (change.kind === 'attach' && state.definition)
    checkColumns(label, { ...state, attachments: [change.attachment] }, state.definition);
}
