import { createInterface, emitKeypressEvents, type Key } from 'node:readline';
import { PassThrough } from 'node:stream';
import type { Screen } from '../../display/screen.js';

type Keystroke = [character: string | undefined, key: Key];

/**
 * Reads a chat's lines from the terminal. The terminal stays in raw mode, so that Ctrl-C arrives as a key. As a
 * signal it would also stop a hosted worker, and a parent `npx`. Keys that are typed during a turn are saved for
 * the next prompt.
 */
export class Keyboard {
  readonly #screen: Screen;
  readonly #typedAhead: Keystroke[] = [];
  #history: string[] = [];
  #sendToEditor: ((...stroke: Keystroke) => void) | undefined;
  /** Called for Ctrl-C and Ctrl-D while no line is being read. */
  onControl: (letter: 'c' | 'd') => void = () => undefined;

  constructor(screen: Screen) {
    this.#screen = screen;
    emitKeypressEvents(process.stdin);
    process.stdin.setRawMode(true).on('keypress', this.#onKey).resume();
  }

  readonly #onKey = (character: string | undefined, key: Key): void => {
    if (this.#sendToEditor) this.#sendToEditor(character, key);
    else if (key.ctrl && (key.name === 'c' || key.name === 'd')) {
      this.#typedAhead.length = 0;
      this.onControl(key.name);
    } else if (!this.#screen.isPaused) this.#typedAhead.push([character, key]);
  };

  /**
   * Yields the lines that the user enters. It ends at Ctrl-C or Ctrl-D on an empty line, and when `signal` aborts.
   */
  async *lines(signal: AbortSignal): AsyncGenerator<string> {
    for (let line = await this.#readLine(signal); line !== undefined; line = await this.#readLine(signal))
      yield line;
  }

  close(): void {
    process.stdin.off('keypress', this.#onKey).setRawMode(false).pause();
  }

  #readLine(signal: AbortSignal): Promise<string | undefined> {
    if (signal.aborted) return Promise.resolve(undefined);
    const editor = createInterface({
      input: new PassThrough(),
      output: process.stderr,
      terminal: true,
      prompt: this.#screen.paint('bold', '> '),
      history: this.#history,
    });
    return new Promise((resolve) => {
      let entered: string | undefined;
      const close = () => editor.close();
      signal.addEventListener('abort', close);
      editor.on('history', (history) => {
        this.#history = history;
      });
      editor.on('line', (line) => {
        entered = line;
        close();
      });
      editor.on('SIGINT', () => {
        if (!editor.line) return close();
        for (const name of ['e', 'u']) editor.write(undefined, { ctrl: true, name });
      });
      // Ctrl-Z would freeze a hosted worker, and hand the shell a terminal in raw mode.
      editor.on('SIGTSTP', () => undefined);
      editor.on('close', () => {
        signal.removeEventListener('abort', close);
        this.#sendToEditor = undefined;
        if (entered === undefined) process.stderr.write('\n');
        resolve(entered);
      });
      editor.prompt();
      this.#sendToEditor = (character, key) => editor.write(character, key);
      // Replays the saved keys. Any that follow an Enter are saved again, for the next line.
      for (const stroke of this.#typedAhead.splice(0)) this.#onKey(...stroke);
    });
  }
}
