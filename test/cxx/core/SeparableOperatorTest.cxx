#include "brainwarp/core/SeparableOperator.h"
#include <cmath>
#include <gtest/gtest.h>
#include <numeric>

namespace
{
using namespace itk::brainwarp;

Size3 VoxelAt(std::size_t index, const Size3 & size)
{
  const int i = static_cast<int>(index);
  return { i % size[0], i / size[0] % size[1], i / size[0] / size[1] };
}

std::size_t CountOf(const Size3 & size) { return std::size_t{ 1 } * size[0] * size[1] * size[2]; }

TEST(SeparableOperator, IsTheKroneckerProductWhetherItShrinksOrGrows)
{
  const std::vector<Size3> sizes{ { 1, 1, 1 }, { 3, 70, 1 }, { 19, 2, 3 }, { 8, 5, 4 } };
  for (const Size3 & from : sizes)
  {
    for (const Size3 & to : sizes)
    {
      SeparableOperator::Matrices matrices;
      for (int d = 0; d < 3; ++d)
      {
        matrices[d].set_size(to[d], from[d]);
        for (int k = 0; k < to[d] * from[d]; ++k)
        {
          const int row = k / from[d];
          const int column = k % from[d];
          const bool inBand = std::abs(row * from[d] / to[d] - column) < 3 && row != 1;
          matrices[d](row, column) = inBand ? std::sin(k + d + 1) : 0;
        }
      }
      std::vector<float> in(CountOf(from));
      std::vector<float> out(CountOf(to));
      std::iota(in.begin(), in.end(), 1.0F);
      SeparableOperator(matrices).Apply(in.data(), out.data());
      for (std::size_t i = 0; i < out.size(); ++i)
      {
        double expected = 0;
        for (std::size_t j = 0; j < in.size(); ++j)
        {
          const Size3 a = VoxelAt(i, to);
          const Size3 b = VoxelAt(j, from);
          expected += in[j] * matrices[0](a[0], b[0]) * matrices[1](a[1], b[1]) * matrices[2](a[2], b[2]);
        }
        ASSERT_NEAR(out[i], expected, 1e-2);
      }
    }
  }
}
} // namespace
