#include "KernelTest.h"
#include "kernels/Similarities.h"
#include <algorithm>
#include <cmath>
#include <numeric>

namespace
{
using namespace itk::brainwarp::kernels;

class SimilarityKernels : public KernelTest
{
protected:
  static constexpr int Bins = 8;
  static constexpr int Rows = 3;

  SimilarityKernels()
  {
    for (int i = 0; i < Rows * Padded; ++i)
    {
      w[i] = i % Padded >= N || i % 5 == 0 ? 0 : w[i];
    }
  }

  int BinOf(int i) const { return std::clamp(static_cast<int>(f[i] * Bins), 0, Bins - 1); }

  double Parzen(double warped, int column) const
  {
    const double r = std::abs(1 + (Bins - 3) * std::clamp(warped, 0.0, 1.0) - column);
    return r < 1 ? (4 - 6 * r * r + 3 * r * r * r) / 6 : r < 2 ? std::pow(2 - r, 3) / 6 : 0;
  }

  /** That the kernel multiplied the force by derivative(i). */
  template <typename TDerivative>
  void ExpectPushed(const TDerivative & derivative)
  {
    for (int i = 0; i < 3 * N; ++i)
    {
      EXPECT_NEAR(force[i % 3][i / 3], gradient[i % 3][i / 3] * derivative(i / 3), 1e-4);
    }
  }

  std::vector<float> f = Random(std::size_t{ Rows } * Padded, -0.1F, 1.1F);
  std::vector<float> m = Random(std::size_t{ Rows } * Padded, -0.1F, 1.1F);
  std::vector<float> w = Random(std::size_t{ Rows } * Padded, 1, 2);
  SampleRow row{ f.data(), m.data(), w.data(), N };
  Vectors gradient = RandomVectors(Padded, 1);
  Vectors force = gradient;
};

TEST_P(SimilarityKernels, SquaredDifference)
{
  const auto residual = [&](int i) { return -2.0 * f[i] + 3.0 * m[i] + 0.5; };
  double expected = 0;
  for (int i = 0; i < N; ++i)
  {
    expected += w[i] * residual(i) * residual(i);
  }
  EXPECT_NEAR(SquaredDifferenceForce(row, { -2, 3, 0.5F }, 0.1F, force.At().data()), expected, 1e-4);
  ExpectPushed([&](int i) { return 0.1 * w[i] * 2 * residual(i) * 3; });
}

TEST_P(SimilarityKernels, BinMeans)
{
  std::array<std::array<double, 2>, Bins> expected{};
  double squares = 0;
  for (int i = 0; i < N; ++i)
  {
    expected[BinOf(i)][0] += w[i];
    expected[BinOf(i)][1] += w[i] * m[i];
    squares += w[i] * m[i] * m[i];
  }
  std::vector<double> sums(std::size_t{ 2 } * Bins);
  EXPECT_NEAR(AccumulateBinMeans(row, Bins, sums.data()), squares, 1e-5);
  for (int k = 0; k < 2 * Bins; ++k)
  {
    EXPECT_NEAR(sums[k], expected[k / 2][k % 2], 1e-5);
  }
  const auto targets = Random(Bins, 0, 1);
  double held = 0;
  for (int i = 0; i < N; ++i)
  {
    held += w[i] * (0.35 * m[i] - targets[BinOf(i)]) * m[i];
  }
  EXPECT_NEAR(BinMeanForce(row, Bins, targets.data(), 0.7F, force.At().data()), held, 1e-5);
  ExpectPushed([&](int i) { return w[i] * (0.7 * m[i] - targets[BinOf(i)]); });
}

TEST_P(SimilarityKernels, JointHistogram)
{
  std::vector<double> histogram(std::size_t{ Bins } * Bins);
  AccumulateJointHistogram(row, Bins, histogram.data());
  for (int entry = 0; entry < Bins * Bins; ++entry)
  {
    double expected = 0;
    for (int i = 0; i < N; ++i)
    {
      expected += BinOf(i) == entry / Bins ? w[i] * Parzen(m[i], entry % Bins) : 0;
    }
    EXPECT_NEAR(histogram[entry], expected, 1e-5);
  }
  const auto table = Random(histogram.size(), -1, 1);
  EXPECT_NEAR(JointHistogramForce(row, Bins, table.data(), force.At().data()),
              std::inner_product(histogram.begin(), histogram.end(), table.begin(), 0.0), 1e-5);
  ExpectPushed([&](int i) {
    double slope = 0;
    for (int column = 0; column < Bins; ++column)
    {
      slope += table[BinOf(i) * Bins + column] * (Parzen(m[i] + 1e-6, column) - Parzen(m[i] - 1e-6, column)) / 2e-6;
    }
    return w[i] * slope;
  });
}

TEST_P(SimilarityKernels, WindowsGiveTheSquaredCorrelationAndItsDerivative)
{
  // Here window i is voxel i of each of the three rows.
  constexpr double Floor = 0.01;
  const auto term = [&](int i, double nudge) {
    std::array<double, 6> s{};
    for (int at = i; at < Rows * Padded; at += Padded)
    {
      const double a = f[at];
      const double b = m[at] + (at == i ? nudge : 0);
      s = { s[0] + w[at],         s[1] + w[at] * a,     s[2] + w[at] * b,
            s[3] + w[at] * a * a, s[4] + w[at] * b * b, s[5] + w[at] * a * b };
    }
    const auto central = [&](int product, int a, int b) { return s[product] / s[0] - s[a] * s[b] / (s[0] * s[0]); };
    return w[i] * std::pow(central(5, 1, 2), 2) / ((central(3, 1, 1) + Floor) * (central(4, 2, 2) + Floor));
  };
  std::array<std::array<float, Padded>, 9> rows{};
  std::array<float *, 9> sums{};
  std::transform(rows.begin(), rows.end(), sums.begin(), [](auto & values) { return values.data(); });
  SumProducts(row, Padded, Rows, sums.data());
  double expected = 0;
  for (int i = 0; i < N; ++i)
  {
    expected += term(i, 0);
  }
  EXPECT_NEAR(WindowCorrelations(sums.data(), w.data(), Floor, &sums[6], N), expected, 1e-3);
  WindowForce(row, &sums[6], -0.5F, { -1, 1, 0 }, 0.25F, force.At().data());
  ExpectPushed([&](int i) { return -0.5 * (term(i, 1e-6) - term(i, -1e-6)) / 2e-6 + 0.25 * w[i] * 2 * (m[i] - f[i]); });
}

ON_EACH_INSTRUCTION_SET(SimilarityKernels);
} // namespace
