export interface PageOptions {
  /** 50 by default, and 1,000 at most. */
  limit?: number;
  /** The id of the last item of the page before. */
  after?: string;
}
