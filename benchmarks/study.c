/* The typical cell as one would write it in C: simulate, count, run plain EM, keep running means.
 * Usage: study REPLICATES. It prints the mean of mask[1|2,1], then that of the iterations. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 100, K = 3, SIZE = 2 * K + 2 };
static const double EDGE[K] = {0, 5, 10}, MASKED[2] = {0.9, 0.5}, STAGE2 = 0.2;
static const double HAZARD[2][K] = {{0.003, 0.02, 0.012}, {0.0045, 0.01, 0.03}};

/* SplitMix64 (Steele, Lea and Flood 2014). */
static double uniform(void) {
    static uint64_t state = 1;
    uint64_t z = state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return ((z ^ z >> 31) >> 11) * 0x1p-53;
}

typedef struct {
    double known[2][K], inspected[2], open[K], exposure[K];
} Counts;

static Counts simulate(void) {
    Counts c = {0};
    int interval[N], cause[N], masked = 0;
    for (int i = 0; i < N; i++) {
        double left = -log(1 - uniform());
        int k = 0;
        for (; k < K - 1; k++) {
            double width = EDGE[k + 1] - EDGE[k], spent = (HAZARD[0][k] + HAZARD[1][k]) * width;
            if (left < spent) break;
            left -= spent, c.exposure[k] += width;
        }
        double total = HAZARD[0][k] + HAZARD[1][k];
        c.exposure[k] += left / total;
        int j = uniform() * total >= HAZARD[0][k];
        if (uniform() < MASKED[j]) interval[masked] = k, cause[masked++] = j, c.open[k]++;
        else c.known[j][k]++;
    }
    for (int chosen = ceil(STAGE2 * masked - 1e-9); chosen > 0; chosen--) {
        int i = uniform() * masked--;
        c.known[cause[i]][interval[i]]++, c.inspected[cause[i]]++, c.open[interval[i]]--;
        interval[i] = interval[masked], cause[i] = cause[masked];
    }
    return c;
}

static long fit(const Counts *c, double *theta) {
    double rate = N / (2 * (c->exposure[0] + c->exposure[1] + c->exposure[2])), distance = 1;
    long made = 0;
    for (int p = 0; p < SIZE; p++) theta[p] = p < 2 * K ? rate : 0.5;
    for (; distance > 1e-16 && made < 1000000; made++) {
        double next[SIZE], total[2] = {0, 0}, masked[2] = {c->inspected[0], c->inspected[1]};
        for (int k = 0; k < K; k++) {
            double weight[2] = {theta[k] * theta[2 * K], theta[K + k] * theta[2 * K + 1]};
            double each = c->open[k] / (weight[0] + weight[1] + 1e-280);
            for (int j = 0; j < 2; j++) {
                double failures = c->known[j][k] + weight[j] * each;
                next[j * K + k] = failures / c->exposure[k];
                total[j] += failures, masked[j] += weight[j] * each;
            }
        }
        for (int j = 0; j < 2; j++) next[2 * K + j] = masked[j] / (total[j] + 1e-280);
        distance = 0;
        for (int p = 0; p < SIZE; p++) {
            distance += (next[p] - theta[p]) * (next[p] - theta[p]);
            theta[p] = next[p] < 1e-100 ? 0 : next[p];
        }
    }
    return made;
}

int main(int count, char **arguments) {
    long replicates = count > 1 ? atol(arguments[1]) : 1;
    double mean[SIZE + 1] = {0}, theta[SIZE + 1];
    for (long r = 1; r <= replicates; r++) {
        Counts c = simulate();
        theta[SIZE] = fit(&c, theta);
        for (int p = 0; p <= SIZE; p++) mean[p] += (theta[p] - mean[p]) / r;
    }
    printf("%.9g %.9g\n", mean[2 * K], mean[SIZE]);
}
