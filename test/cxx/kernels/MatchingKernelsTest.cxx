#include "KernelTest.h"
#include "kernels/Matching.h"
#include "kernels/Products.h"
#include <algorithm>
#include <cmath>
#include <numeric>

namespace
{
using namespace itk::brainwarp::kernels;
using Matching = KernelTest;
using Products = KernelTest;

TEST_P(Matching, TermsAreAddedOrTakenAway)
{
  constexpr int Bins = 5;
  const auto a = Random(Padded + 2, 0, 1);
  const auto b = Random(Padded + 4, 0, 1);
  const auto table = Random(Bins * Bins + 1, -1, 1);
  for (int kind = 0; kind < 6; ++kind)
  {
    std::vector<float> sum(Padded, 2);
    AddTerms({ static_cast<Term::Kind>(kind), table.data(), Bins, { 1, 2 } }, a.data(), b.data(), -1, sum.data(), N);
    for (int i = 0; i < N; ++i)
    {
      const float * entry = &table[Bins * std::lround(4 * a[i]) + static_cast<int>(4 * b[i])];
      const float looked = entry[0] + (entry[1] - entry[0]) * std::fmod(4 * b[i], 1.0F);
      const float dot = a[i] * b[i] + a[i + 1] * b[i + 2] + a[i + 2] * b[i + 4];
      const std::array terms{ 1.0F, a[i], a[i] * b[i], (a[i] - b[i]) * (a[i] - b[i]), looked, -dot * dot };
      EXPECT_NEAR(sum[i], 2 - terms[kind], 1e-5);
    }
  }
}

TEST_P(Matching, RunningSumsEqualDirectOnes)
{
  for (const int radius : { 0, 1, 4, 8, 9, 30 })
  {
    std::vector<float> line(N + 2 * (radius + 16));
    float * in = &line[radius + 16];
    std::copy_n(Random(N, -1, 1).begin(), N, in);
    std::vector<float> out(Padded);
    RunningSum(in, radius, out.data(), N);
    for (int i = 0; i < N; ++i)
    {
      EXPECT_NEAR(out[i], std::accumulate(in + i - radius, in + i + radius + 1, 0.0), 1e-5);
    }
  }
}

TEST_P(Matching, TheCorrelationOfAWindowFollowsFromItsSums)
{
  // The windows (1, 2, 6) and (3, 1, 2): variances 14/3 and 2/3, and a covariance of -1/3.
  std::array<std::vector<float>, 6> rows;
  std::array<const float *, 6> sums{};
  for (int k = 0; k < 6; ++k)
  {
    rows[k].assign(Padded, std::array<float, 6>{ 3, 9, 41, 6, 14, 17 }[k]);
    sums[k] = rows[k].data();
  }
  std::vector<float> out(Padded);
  CorrelationCost(sums, 0, out.data(), N);
  EXPECT_NEAR(out[N - 1], 1 / std::sqrt(28.0), 1e-5);
}

TEST_P(Matching, TheBestDisplacementOfAParaboloidIsItsVertex)
{
  auto vertex = RandomVectors(Padded, 1);
  std::vector<float> costs(std::size_t{ 27 } * Padded);
  for (int k = 0; k < 27 * Padded; ++k)
  {
    for (int d = 0, s = k / Padded; d < 3; ++d, s /= 3)
    {
      costs[k] += std::pow(static_cast<float>(s % 3 - 1) - vertex[d][k % Padded], 2.0F);
    }
  }
  for (const bool refine : { false, true })
  {
    auto out = RandomVectors(Padded, 1);
    BestDisplacement(costs.data(), Padded, 3, 0, refine, out.At().data(), N);
    for (int k = 0; k < 3 * N; ++k)
    {
      EXPECT_NEAR(out[k % 3][k / 3], refine ? vertex[k % 3][k / 3] : std::round(vertex[k % 3][k / 3]), 1e-5);
    }
  }
}

TEST_P(Products, ARowTimesAMatrix)
{
  constexpr std::ptrdiff_t Stride = 48;
  const auto random = Random(5 * Stride, -1, 1);
  const std::vector<double> matrix(random.begin(), random.end());
  std::vector<double> out(Stride);
  RowTimesMatrix(matrix.data(), 4, &matrix[Stride], Stride, out.data(), 43);
  for (int i = 0; i < 43; ++i)
  {
    double sum = 0;
    for (int t = 0; t < 4; ++t)
    {
      sum += matrix[t] * matrix[(t + 1) * Stride + i];
    }
    EXPECT_NEAR(out[i], sum, 1e-14);
  }
}

TEST_P(Products, AThinPlateRowIsItsKernelPlusItsPolynomial)
{
  const auto random = Random(15, -1, 1);
  const std::vector<double> weights(random.begin(), random.end());
  const std::array<double, 3> centre{ 3, 2, 1 };
  for (const std::size_t n : { 2, 3 })
  {
    auto out = RandomVectors(Padded, 1);
    ThinPlateRow({ static_cast<int>(n), 1, centre.data(), weights.data(), { 0, -1, 1 }, { 0.5, 0.5, 0 } },
                 out.At().data(), N);
    for (int i = 0; i < N; ++i)
    {
      const double r = std::sqrt(2.0) * std::abs(0.5 * i - 3);
      const std::array<double, 5> values{ n == 3 ? -r : r > 0 ? r * r * std::log(r) : 0, 1, 0.5 * i, 0.5 * i - 1, 1 };
      for (std::size_t c = 0; c < n; ++c)
      {
        double sum = 0;
        for (std::size_t k = 0; k < n + 2; ++k)
        {
          sum += values[k] * weights[k * n + c];
        }
        EXPECT_NEAR(out.values[c][i], sum, 1e-4);
      }
    }
  }
}

ON_EACH_INSTRUCTION_SET(Matching);
ON_EACH_INSTRUCTION_SET(Products);
} // namespace
