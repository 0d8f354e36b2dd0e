import { Console } from 'node:console';
import { Writable } from 'node:stream';
import { countRows } from './layout.js';
import { safeText } from './sanitize.js';
import { isTerminal, paintFor } from './streams.js';

/** Writes progress to stderr: whole lines, and a model's streamed text, which can be erased again. */
export class Screen {
  readonly terminal = isTerminal(process.stderr);
  readonly paint = paintFor(process.stderr);
  /** The text streamed since the last line. */
  #streamed = '';
  /** Whether a line was written in the middle of the streamed text, which can then no longer be erased. */
  #interleaved = false;
  /** The output that waits for a prompt to end. */
  #buffered: string[] | undefined;

  /** Writes a line. The caller must sanitize `text`, because it may hold colour codes that have to stay. */
  line(text: string): void {
    const interleaved = this.#interleaved || this.#streamed !== '';
    this.endText();
    this.#interleaved = interleaved;
    this.#write(`${text}\n`);
  }

  /**
   * Sends the `console` output of hosted agents through `line`, so that it cannot mix with the result or break a
   * prompt.
   */
  captureConsole(): void {
    const write = (chunk: Buffer, _encoding: string, done: () => void) => {
      this.line(safeText(chunk.toString()).replace(/\n$/, ''));
      done();
    };
    Object.assign(console, new Console(new Writable({ write })));
  }

  stream(delta: string): void {
    const text = safeText(delta).replaceAll('\t', '    ');
    this.#streamed += text;
    this.#write(text);
  }

  /** Moves to the start of a new row, unless the streamed text already ends at one. */
  breakText(): void {
    if (this.#streamed && !this.#streamed.endsWith('\n')) this.stream('\n');
  }

  /** Ends the streamed text. It stays on the screen, and can no longer be erased. */
  endText(): void {
    this.breakText();
    this.#streamed = '';
    this.#interleaved = false;
  }

  /** Erases the streamed text. Returns false if its start has scrolled away, or a line has interrupted it. */
  eraseText(): boolean {
    if (this.#interleaved) return false;
    if (!this.#streamed) return true;
    const rows = countRows(this.#streamed, process.stderr.columns || 80);
    if (rows > (process.stderr.rows || 24)) return false;
    this.#write(`\r${rows > 1 ? `\x1b[${rows - 1}A` : ''}\x1b[J`);
    this.#streamed = '';
    return true;
  }

  /** Whether a prompt is using the terminal. */
  get isPaused(): boolean {
    return this.#buffered !== undefined;
  }

  /** Buffers all output while `ask` uses the terminal, and writes it afterwards. */
  async pauseDuring<T>(ask: () => Promise<T>): Promise<T> {
    this.endText();
    const buffered: string[] = [];
    this.#buffered = buffered;
    try {
      return await ask();
    } finally {
      this.#buffered = undefined;
      this.#write(buffered.join(''));
    }
  }

  #write(text: string): void {
    if (this.#buffered) this.#buffered.push(text);
    else process.stderr.write(text);
  }
}
