/* PEW in plain scalar C, one construction after another: what the benchmark measures the kernels against.
   The root is vertex 0. Compile without fused multiply-adds. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

struct waiting { int vertex, demand, source, gate; float distance, pull, score; };
struct member { int vertex, gate; };

static inline float inverse(float x, int negated) { return negated ? -x : x == 0 ? 1e30f : 1 / x; }

static inline void attach(struct waiting *j, int source, int gate, const float *c, long size, const float *w, int negated) {
    float link = c[source * size + j->vertex], direct = c[j->vertex];
    float sum = w[0] * link + w[1] * c[gate * size + j->vertex] + w[2] * c[gate * size + source];
    sum += w[3] * inverse(direct - w[6] * link, negated);
    sum += w[4] * inverse(fabsf(c[source] - direct), negated);
    j->source = source, j->gate = gate, j->distance = link, j->score = sum + j->pull;
}

void build_trees(int size, int capacity, int first, int negated, int count, const double *exact, const float *c,
                 const int32_t *demands, const float *weights, const int32_t *movers, int32_t *parents, double *costs) {
    struct waiting *queue = malloc(size * sizeof *queue);
    struct member *members = malloc(size * sizeof *members);
    int *room = malloc(size * sizeof *room);
    for (long tree = 0; tree < count; tree++, parents += size, weights += 8) {
        int member_count = 0, winner = first - 1;
        for (int v = 1; v < size; v++) {
            float pull = weights[5] * fabsf(c[(long)first * size + v] - weights[7] * c[(long)movers[tree] * size + v]);
            queue[v - 1] = (struct waiting){.vertex = v, .demand = demands[v], .pull = pull};
            attach(queue + v - 1, 0, 0, c, size, weights, negated);
        }
        for (int left = size - 2; left >= 0; left--) {
            struct waiting joined = queue[winner];
            for (int i = winner; i < left; i++) queue[i] = queue[i + 1];
            int v = joined.vertex, gate = joined.gate ? joined.gate : v;
            int space = room[gate] = (joined.gate ? room[gate] : capacity) - joined.demand;
            parents[v] = joined.source;
            members[member_count++] = (struct member){v, gate};
            for (int i = member_count - 1; space == 0 && i >= 0; i--)
                if (members[i].gate == gate) members[i] = members[--member_count];
            const float *row = c + (long)v * size;
            float least = INFINITY;
            for (int i = 0; i < left; i++) {
                struct waiting *j = queue + i;
                if (j->demand <= space) {
                    if (row[j->vertex] < j->distance || (row[j->vertex] == j->distance && v < j->source))
                        attach(j, v, gate, c, size, weights, negated);
                } else if (j->gate == gate) {
                    const float *own = c + (long)j->vertex * size;
                    struct member best = {0, 0};
                    float distance = own[0];
                    for (struct member *m = members; m < members + member_count; m++)
                        if ((own[m->vertex] < distance || (own[m->vertex] == distance && m->vertex < best.vertex)) &&
                            j->demand <= room[m->gate])
                            best = *m, distance = own[m->vertex];
                    attach(j, best.vertex, best.gate, c, size, weights, negated);
                }
                if (j->score < least) least = j->score, winner = i;
            }
        }
        parents[0] = -1, costs[tree] = 0;
        for (int v = 1; v < size; v++) costs[tree] += exact[(long)v * size + parents[v]];
    }
    free(queue), free(members), free(room);
}
