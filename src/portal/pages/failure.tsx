import { Problem } from '../../ocm/index.js';
import { noteProblem } from '../../request/index.js';
import { type Fault, page } from '../look/layout.js';
import { sentence } from '../look/words.js';
import type { Visit } from '../visit.js';

const HEADINGS = new Map([
  [403, 'That is not allowed'],
  [404, 'Nothing here'],
  [429, 'Too much at once'],
  [500, 'Something went wrong on our side'],
  [502, 'The other server did not answer'],
  [503, 'Not available just now'],
  [504, 'The other server did not answer'],
]);

export function noSuchPage(): never {
  throw new Problem('not_found', 'there is no page at this address');
}

/** Notes an error for the log, and words it for a page. */
export function faultOf({ c }: Visit, error: unknown): Fault {
  const { status, message } = noteProblem(c, error);
  return { status, text: sentence(message) };
}

export function failurePage(visit: Visit, error: unknown): Response {
  const { status, text } = faultOf(visit, error);
  const title = HEADINGS.get(status) ?? 'That did not work';
  return page(
    visit,
    { title, narrow: true, fault: { status, text: '' } },
    <div class="card">
      <h1>{title}</h1>
      <p>{text}</p>
      <p>
        <a href="/">Go to the start page</a>
      </p>
      <p class="hint">If you ask for help, quote request {visit.c.get('requestId')}.</p>
    </div>,
  );
}

/** Runs what a form asks for. If that is refused, the form shows again with the reason and all that was typed. */
export async function orAgain(
  visit: Visit,
  act: () => Promise<Response>,
  again: (fault: Fault) => Response | Promise<Response>,
): Promise<Response> {
  try {
    return await act();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return again(faultOf(visit, error));
  }
}
