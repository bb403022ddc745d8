/* Plain EM for two causes, three intervals and no stage two: the baselines for simem's kernel.
 * theta holds cause 1's hazards, cause 2's, then the two masking probabilities. */
enum { K = 3 };

/* The M step. Returns the squared length of the change. */
static inline double maximise(double *theta, double (*failures)[K], const double *masked,
                              const double *inverse_exposure) {
    double distance = 0;
    for (int j = 0; j < 2; j++) {
        double total = 0;
        for (int k = 0; k < K; k++) {
            double hazard = failures[j][k] * inverse_exposure[k];
            hazard = hazard < 1e-100 ? 0 : hazard; /* as simem does, to avoid denormals */
            distance += (hazard - theta[j * K + k]) * (hazard - theta[j * K + k]);
            theta[j * K + k] = hazard;
            total += failures[j][k];
        }
        double mask = masked[j] / total;
        mask = mask < 1e-100 ? 0 : mask;
        distance += (mask - theta[2 * K + j]) * (mask - theta[2 * K + j]);
        theta[2 * K + j] = mask;
    }
    return distance;
}

/* counts: for each sample and interval, the failures of cause 1, of cause 2 and masked. */
void on_counts(long samples, const double *counts, const double *exposure, double *thetas,
               long *iterations) {
    for (long s = 0; s < samples; s++, counts += 3 * K, exposure += K, thetas += 2 * K + 2) {
        double theta[2 * K + 2], inverse[K], distance = 1;
        long made = 0;
        for (int p = 0; p < 2 * K + 2; p++) theta[p] = thetas[p];
        for (int k = 0; k < K; k++) inverse[k] = 1 / exposure[k];
        for (; distance > 1e-16 && made < 1000000; made++) {
            double failures[2][K], masked[2] = {0, 0};
            for (int k = 0; k < K; k++) {
                double one = theta[k] * theta[2 * K], two = theta[K + k] * theta[2 * K + 1];
                double weight = counts[3 * k + 2] / (one + two + 1e-280);
                failures[0][k] = counts[3 * k] + one * weight;
                failures[1][k] = counts[3 * k + 1] + two * weight;
                masked[0] += one * weight;
                masked[1] += two * weight;
            }
            distance = maximise(theta, failures, masked, inverse);
        }
        for (int p = 0; p < 2 * K + 2; p++) thetas[p] = theta[p];
        iterations[s] = made;
    }
}

/* Each record has an interval and a finding: 0 or 1 for a cause, 2 for masked. */
void on_records(long samples, long n, const long *interval, const long *finding,
                const double *exposure, double *thetas, long *iterations) {
    for (long s = 0; s < samples; s++, interval += n, finding += n, exposure += K) {
        double *theta = thetas + s * (2 * K + 2), inverse[K], distance = 1;
        long made = 0;
        for (int k = 0; k < K; k++) inverse[k] = 1 / exposure[k];
        for (; distance > 1e-16 && made < 1000000; made++) {
            double failures[2][K] = {{0}}, masked[2] = {0, 0};
            for (long i = 0; i < n; i++) {
                long k = interval[i];
                if (finding[i] < 2) {
                    failures[finding[i]][k] += 1;
                    continue;
                }
                double one = theta[k] * theta[2 * K], two = theta[K + k] * theta[2 * K + 1];
                double weight = 1 / (one + two);
                failures[0][k] += one * weight;
                failures[1][k] += two * weight;
                masked[0] += one * weight;
                masked[1] += two * weight;
            }
            distance = maximise(theta, failures, masked, inverse);
        }
        iterations[s] = made;
    }
}
