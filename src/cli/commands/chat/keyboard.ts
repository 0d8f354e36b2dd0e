import { createInterface, emitKeypressEvents, type Key } from 'node:readline';
import { PassThrough } from 'node:stream';
import type { Screen } from '../../display/screen.js';

type Stroke = [character: string | undefined, key: Key];

/**
 * A chat's terminal. It stays in raw mode, so that Ctrl-C is a key: as a signal it would also stop a hosted worker,
 * and the `npx` above. What is typed during a turn is kept for the next prompt.
 */
export class Keyboard {
  readonly #screen: Screen;
  readonly #typedAhead: Stroke[] = [];
  #history: string[] = [];
  #toPrompt: ((...stroke: Stroke) => void) | undefined;
  /** Hears of Ctrl-C and Ctrl-D while no line is being read. */
  onControl: (letter: 'c' | 'd') => void = () => undefined;

  constructor(screen: Screen) {
    this.#screen = screen;
    emitKeypressEvents(process.stdin);
    process.stdin.setRawMode(true).on('keypress', this.#onKey).resume();
  }

  readonly #onKey = (character: string | undefined, key: Key): void => {
    if (this.#toPrompt) this.#toPrompt(character, key);
    else if (key.ctrl && (key.name === 'c' || key.name === 'd')) {
      this.#typedAhead.length = 0;
      this.onControl(key.name);
    } else if (!this.#screen.held) this.#typedAhead.push([character, key]);
  };

  /** Ends at Ctrl-C or Ctrl-D on an empty line, and when `signal` aborts. */
  async *lines(signal: AbortSignal): AsyncGenerator<string> {
    for (let line = await this.#read(signal); line !== undefined; line = await this.#read(signal)) yield line;
  }

  close(): void {
    process.stdin.off('keypress', this.#onKey).setRawMode(false).pause();
  }

  #read(signal: AbortSignal): Promise<string | undefined> {
    if (signal.aborted) return Promise.resolve(undefined);
    const editor = createInterface({
      ...{ input: new PassThrough(), output: process.stderr, terminal: true },
      ...{ prompt: this.#screen.paint('bold', '> '), history: this.#history },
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
        this.#toPrompt = undefined;
        if (entered === undefined) process.stderr.write('\n');
        resolve(entered);
      });
      editor.prompt();
      this.#toPrompt = (character, key) => editor.write(character, key);
      // Those that follow the end of the line go back to wait for the next.
      for (const stroke of this.#typedAhead.splice(0)) this.#onKey(...stroke);
    });
  }
}
