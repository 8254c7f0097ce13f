import {
  acceptCompletion,
  autocompletion,
  type Completion,
  type CompletionSource,
  closeBrackets,
  closeBracketsKeymap,
  closeCompletion,
  moveCompletionSelection,
} from '@codemirror/autocomplete';
import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { PostgreSQL } from '@codemirror/lang-sql';
import { bracketMatching, syntaxHighlighting } from '@codemirror/language';
import { setDiagnostics } from '@codemirror/lint';
import { EditorView, keymap, lineNumbers, placeholder } from '@codemirror/view';
import { classHighlighter } from '@lezer/highlight';
import type { DatasetInfo, Position } from '#core/browser';
import { complete } from '#explore';

interface Host {
  datasets(): readonly DatasetInfo[];
  run(): void;
  changed(text: string): void;
}

/** Text to run, and where it starts in the editor. */
export interface Script {
  readonly sql: string;
  readonly offset: number;
}

function completionsFrom(host: Host): CompletionSource {
  return ({ state, pos, explicit }) => {
    const sql = state.doc.toString();
    const { from, suggestions } = complete(sql, pos, host.datasets());
    const invites = /(\b(from|join) |[\p{L}"]\.)$/iu.test(sql.slice(Math.max(0, pos - 8), pos));
    if (from === pos && !explicit && !invites) return null;
    const to = sql[from] === '"' && sql[pos] === '"' ? pos + 1 : pos;
    const options = suggestions.map(({ text, kind, detail }): Completion => ({ label: text, detail: detail ?? kind }));
    return { from, to, options, filter: false };
  };
}

export class Editor {
  private readonly view: EditorView;

  constructor(parent: Element, doc: string, host: Host) {
    const run = (): boolean => {
      closeCompletion(this.view);
      host.run();
      return true;
    };
    const extensions = [
      EditorView.cspNonce.of(document.querySelector<HTMLElement>('[nonce]')?.nonce ?? ''),
      EditorView.contentAttributes.of({ 'aria-label': 'SQL' }),
      EditorView.lineWrapping,
      EditorView.updateListener.of((update) => update.docChanged && host.changed(update.state.doc.toString())),
      // Tab is taken only while completions show, so that it can leave the editor.
      keymap.of([
        { key: 'Mod-Enter', run },
        {
          key: 'Tab',
          run: (view) => acceptCompletion(view) || (moveCompletionSelection(true)(view) && acceptCompletion(view)),
        },
        ...closeBracketsKeymap,
        ...defaultKeymap,
        ...historyKeymap,
      ]),
      PostgreSQL.language,
      syntaxHighlighting(classHighlighter),
      // None is selected at first, or Enter would turn an alias into a column that starts alike.
      autocompletion({ override: [completionsFrom(host)], icons: false, selectOnOpen: false }),
      placeholder('SELECT …'),
      lineNumbers(),
      history(),
      bracketMatching(),
      closeBrackets(),
    ];
    this.view = new EditorView({ parent, doc, extensions });
    this.view.focus();
  }

  /** The selection, or else everything. */
  get script(): Script {
    const { selection, doc } = this.view.state;
    const { from, to } = selection.main.empty ? { from: 0, to: doc.length } : selection.main;
    return { sql: doc.sliceString(from, to), offset: from };
  }

  /** Undo brings back what was there. */
  show(sql: string): void {
    const insert = this.view.state.toText(sql);
    this.view.dispatch({
      changes: { from: 0, to: this.view.state.doc.length, insert },
      selection: { anchor: insert.length },
    });
    this.view.focus();
  }

  clearMark(): void {
    this.view.dispatch(setDiagnostics(this.view.state, []));
  }

  /** It marks nothing if the text has been edited since. */
  mark({ sql, offset }: Script, { start, end }: Position, message: string): void {
    const { state } = this.view;
    if (state.sliceDoc(offset, offset + sql.length) !== sql) return;
    const fault = { from: offset + start, to: offset + end, severity: 'error', message } as const;
    this.view.dispatch(setDiagnostics(state, [fault]), { effects: EditorView.scrollIntoView(fault.from) });
  }
}
