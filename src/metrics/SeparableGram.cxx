#include "metrics/SeparableGram.h"

#include "kernels/Lanes.h"
#include "kernels/Products.h"

namespace itk::brainwarp
{
namespace
{
/** The products of each of some functions with each of some others. If the two are the same, half of them serve. */
struct AxisProducts
{
  AxisProducts(const vnl_matrix<double> & left, const vnl_matrix<double> & right)
    : index(left.cols(), right.cols())
  {
    const bool same = left == right;
    for (unsigned int a = 0; a < left.cols(); ++a)
    {
      for (unsigned int b = 0; b < right.cols(); ++b)
      {
        index(a, b) = same && b < a ? index(b, a) : count++;
      }
    }
    values = vnl_matrix<double>(left.rows(), kernels::RoundUp(count), 0.0);
    for (unsigned int i = 0; i < left.rows(); ++i)
    {
      for (unsigned int k = 0; k < index.size(); ++k)
      {
        values(i, index.begin()[k]) = left(i, k / right.cols()) * right(i, k % right.cols());
      }
    }
    transposed = values.transpose();
  }

  vnl_matrix<int> index;
  int count = 0;
  vnl_matrix<double> values; ///< A padded row for each voxel.
  vnl_matrix<double> transposed;
};

/** The sum over the voxels of each product of three: x fastest, in rows as long as those of `x.values`. */
std::vector<double> Contract(const std::array<const ScalarVolume *, 3> & factors,
                             const Domain & domain,
                             const std::array<AxisProducts, 3> & axes)
{
  const auto & x = axes[0];
  const auto & y = axes[1];
  const Size3 & size = domain.GetLayout().size;
  const std::ptrdiff_t pitch = x.values.cols();
  const std::ptrdiff_t area = pitch * y.count;
  std::vector<double> slices(area * size[2]);
  std::vector<double> rows(pitch * size[1]);
  std::vector<double> product(size[0]);
  for (int z = 0; z < size[2]; ++z)
  {
    Span used;
    std::fill(rows.begin(), rows.end(), 0.0);
    for (int j = 0; j < size[1]; ++j)
    {
      if (const Row row = domain.GetRow(j, z); row.n > 0)
      {
        for (int i = 0; i < row.n; ++i)
        {
          const std::ptrdiff_t at = row.offset + i;
          product[i] = double{ *factors[0]->At(at) } * *factors[1]->At(at) * *factors[2]->At(at);
        }
        kernels::RowTimesMatrix(product.data(), row.n, x.values[row.x], pitch, &rows[pitch * j], x.count);
        used = used.Hull({ j, j + 1 });
      }
    }
    for (int p = 0; p < y.count && !used.IsEmpty(); ++p)
    {
      kernels::RowTimesMatrix(y.transposed[p] + used.begin, used.end - used.begin, &rows[pitch * used.begin], pitch,
                              &slices[area * z + pitch * p], x.count);
    }
  }
  std::vector<double> sums(area * axes[2].count);
  constexpr std::ptrdiff_t Strip = 128; // of every slice, to stay in the cache
  for (std::ptrdiff_t first = 0; first < area; first += Strip)
  {
    for (int p = 0; p < axes[2].count; ++p)
    {
      kernels::RowTimesMatrix(axes[2].transposed[p], size[2], &slices[first], area, &sums[area * p + first],
                              static_cast<int>(std::min(Strip, area - first)));
    }
  }
  return sums;
}

/** Fills the rows of `left` and the columns of `right`. `indices` are those of their products in the sums. */
void Spread(const std::vector<double> & sums,
            const std::array<std::ptrdiff_t, 3> & strides,
            const std::array<vnl_matrix<int>, 3> & indices,
            const Columns & left,
            const Columns & right,
            vnl_matrix<double> & gram)
{
  const auto & [x, y, z] = indices;
  for (std::size_t a = 0; a < left.places.size(); ++a)
  {
    if (left.places[a] < 0)
    {
      continue;
    }
    double * row = gram[left.places[a]];
    const int * place = right.places.data();
    const int * alongX = x[a % x.rows()];
    for (unsigned int k = 0; k < z.cols(); ++k)
    {
      for (unsigned int j = 0; j < y.cols(); ++j)
      {
        const double * line =
          &sums[strides[2] * z(a / x.rows() / y.rows(), k) + strides[1] * y(a / x.rows() % y.rows(), j)];
        for (unsigned int i = 0; i < x.cols(); ++i, ++place)
        {
          if (*place >= 0)
          {
            row[*place] = line[alongX[i]];
          }
        }
      }
    }
  }
}
} // namespace

Columns LinearColumns(const ScalarVolume & image, const Grid & grid, int first)
{
  Columns columns{ &image, {}, { first, first + 1, first + 2, -1, grid.dimension == 3 ? first + 3 : -1, -1, -1, -1 } };
  for (int d = 0; d < 3; ++d)
  {
    columns.functions[d] = vnl_matrix<double>(grid.size[d], 2, 1.0);
    for (int i = 0; i < grid.size[d]; ++i)
    {
      columns.functions[d](i, 1) = (2.0 * i + 1) / grid.size[d] - 1;
    }
  }
  return columns;
}

Columns PlainColumn(const ScalarVolume & image, int place)
{
  const Size3 & size = image.GetLayout().size;
  const auto ones = [&](int d) { return vnl_matrix<double>(size[d], 1, 1.0); };
  return { &image, { ones(0), ones(1), ones(2) }, { place } };
}

vnl_matrix<double> SeparableGram(const std::vector<Columns> & sets, const ScalarVolume & weight, const Domain & domain)
{
  int count = 0;
  std::vector<std::pair<const Columns *, const Columns *>> blocks;
  for (const Columns & left : sets)
  {
    count = std::max(count, 1 + *std::max_element(left.places.begin(), left.places.end()));
    for (const Columns * right = sets.data(); right <= &left; ++right)
    {
      blocks.emplace_back(&left, right);
    }
  }
  vnl_matrix<double> gram(count, count);
  ParallelFor(blocks.size(), blocks.size() * domain.Count(), [&](std::size_t b) {
    const Columns & left = *blocks[b].first;
    const Columns & right = *blocks[b].second;
    const auto along = [&](int d) { return AxisProducts(left.functions[d], right.functions[d]); };
    const std::array axes{ along(0), along(1), along(2) };
    const std::vector<double> sums = Contract({ left.image, right.image, &weight }, domain, axes);
    const std::ptrdiff_t pitch = axes[0].values.cols();
    const std::array<std::ptrdiff_t, 3> strides{ 1, pitch, pitch * axes[1].count };
    Spread(sums, strides, { axes[0].index, axes[1].index, axes[2].index }, left, right, gram);
    if (&left != &right)
    {
      Spread(sums, strides, { axes[0].index.transpose(), axes[1].index.transpose(), axes[2].index.transpose() }, right,
             left, gram);
    }
  });
  return gram;
}
} // namespace itk::brainwarp
