import { lastBefore } from '../source/last-before.ts';
import { type Place, placeText } from './reader.ts';

/** Where each row stood in its input. Only the breaks in the count are kept. */
export class Places {
  private readonly rows: number[] = [];
  private readonly places: Place[] = [];
  private expected = 0;

  add(row: number, place: Place): void {
    if (place !== this.expected) {
      this.rows.push(row);
      this.places.push(place);
    }
    this.expected = place + Math.sign(place);
  }

  of(row: number): string {
    const low = lastBefore(this.rows, row + 1);
    const place = this.places[low] ?? -1;
    return placeText(place + Math.sign(place) * (row - (this.rows[low] ?? 1)));
  }
}
