import type { Child, JSX, PropsWithChildren } from 'hono/jsx';
import { FORM_TOKEN_FIELD, formToken } from '../forgery.js';
import type { Visit } from '../visit.js';

interface FormProps {
  readonly visit: Visit;
  readonly action: string;
  readonly class?: string;
  readonly hidden?: Readonly<Record<string, string>>;
  /** For a form that needs no login. */
  readonly token?: string;
}

export function Form({ visit, token, hidden, children, ...attributes }: PropsWithChildren<FormProps>) {
  return (
    <form method="post" {...attributes}>
      <Hidden fields={{ ...hidden, [FORM_TOKEN_FIELD]: token ?? formToken(visit, 'login') }} />
      {children}
    </form>
  );
}

export function Hidden({ fields }: { fields: Readonly<Record<string, string>> }) {
  return (
    <>
      {Object.entries(fields).map(([name, value]) => (
        <input type="hidden" name={name} value={value} />
      ))}
    </>
  );
}

/** A form that is only a button. `about` tells a screen reader which of several like buttons this is. */
export function Action({
  look,
  about,
  children,
  ...form
}: PropsWithChildren<FormProps & { look?: string; about?: string }>) {
  return (
    <Form {...form}>
      <button type="submit" class={look}>
        {children}
        {about && <span class="unseen"> {about}</span>}
      </button>
    </Form>
  );
}

/** For what cannot be undone: the button shows only after a first step. */
export function Confirm({
  label,
  warning,
  about,
  children,
  ...form
}: PropsWithChildren<FormProps & { label: string; warning: string; about?: string }>) {
  return (
    <details class="confirm">
      <summary>
        {label}
        {about && <span class="unseen"> {about}</span>}
      </summary>
      <p>{warning}</p>
      <Action {...form} look="danger">
        {children}
      </Action>
    </details>
  );
}

type FieldProps = JSX.IntrinsicElements['input'] & { name: string; label: string; hint?: Child; lines?: number };

export function Field({ name, label, hint, lines, value, ...attributes }: FieldProps) {
  const common = { id: name, name, 'aria-describedby': hint ? `${name}-hint` : undefined };
  return (
    <div class="field">
      <label for={name}>{label}</label>
      {hint && (
        <p class="hint" id={`${name}-hint`}>
          {hint}
        </p>
      )}
      {lines ? (
        <textarea {...common} rows={lines} required={attributes.required} spellcheck={attributes.spellcheck}>
          {value}
        </textarea>
      ) : (
        <input type="text" {...common} value={value} {...attributes} />
      )}
    </div>
  );
}

/** A checkbox, or with `value` a radio button. */
export function Choice({
  name,
  value,
  checked,
  children,
}: PropsWithChildren<{ name: string; value?: string; checked: boolean }>) {
  return (
    <label class="choice">
      <input type={value === undefined ? 'checkbox' : 'radio'} name={name} value={value} checked={checked} />
      <span>{children}</span>
    </label>
  );
}

export function Choices({ legend, children }: PropsWithChildren<{ legend: string }>) {
  return (
    <fieldset>
      <legend>{legend}</legend>
      {children}
    </fieldset>
  );
}

/** For what is typed exactly: addresses, paths and keys. */
export const VERBATIM = { autocapitalize: 'off', autocomplete: 'off', spellcheck: false } as const;
