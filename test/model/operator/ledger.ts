/** The truth: which payments there are, which uploads hold them, and how often each has gone out. */
import { numberIn } from "./stack.ts";

export class Ledger {
  /** Each has its `deliveries`. A person may have `givenUp` on it. */
  payments = [];
  uploads = [];

  newPayment() {
    const payment = { number: this.payments.length, deliveries: 0 };
    this.payments.push(payment);
    return payment;
  }

  paymentIn({ body }) {
    return this.payments[numberIn(body)];
  }

  /** The upload that had this name at this time. */
  uploadAt(key, time) {
    return this.uploads.findLast((upload) => upload.key === key && upload.time === time);
  }

  uploadsOf(payment) {
    return this.uploads.filter((upload) => upload.payment === payment);
  }

  uploadIn(object) {
    return object && this.uploadAt(object.key, object.lastModified.toISOString());
  }

  /** Unless it `isGuarded`, nothing keeps a file from being uploaded a second time. */
  noteUpload(object, isGuarded) {
    const payment = this.paymentIn(object);
    if (!isGuarded && this.uploadsOf(payment).length > 0) payment.mayRepeat = true;
    this.uploads.push({ key: object.key, time: object.lastModified.toISOString(), payment });
  }

  /** `worker` has the settings that it ran under. */
  noteDelivery(output, { deliverOnce, receipts }) {
    const payment = this.paymentIn(output);
    if (++payment.deliveries > 1 && deliverOnce && !payment.mayRepeat) {
      throw new Error(`paid twice: payment ${payment.number}`);
    }
    payment.recordedIn = receipts;
    if (!deliverOnce && receipts) payment.wasUnguarded = true;
  }

  /** Without `deliverOnce` there is no intent, so a delivery whose receipt failed leaves no trace. */
  excuseUnrecorded(receipts) {
    const recorded = receipts
      .filter(({ output }) => output)
      .map(({ source }) => this.uploadAt(source.key, source.time));
    for (const payment of this.payments.filter(({ wasUnguarded }) => wasUnguarded)) {
      payment.mayRepeat ||= !this.uploadsOf(payment).every((upload) => recorded.includes(upload));
      payment.wasUnguarded = false;
    }
  }
}
