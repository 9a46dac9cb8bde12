/** The entries of a setting that is a list, separated by commas or white space. */
export function words(text = ''): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}
