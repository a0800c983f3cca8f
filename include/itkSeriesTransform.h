#ifndef itkSeriesTransform_h
#define itkSeriesTransform_h

#include "brainwarp/transforms/SeparableBasis.h"
#include "itkBasisTransform.h"
#include <vnl/vnl_det.h>

namespace itk
{
/** \class SeriesTransform
 * \brief Base of the transforms that are a separable trigonometric series over a box.
 *
 * Each function has a mean square of 1 over the box, so a parameter is a root-mean-square displacement. The
 * parameters are those of the component along the box's first axis, then the second's, and so on; within each, the
 * function along the first axis changes fastest. Outside the box the series goes on as its functions do.
 *
 * After the version, the fixed parameters are the number of functions along each axis, the box's first corner,
 * its side lengths and its direction matrix by rows, and then the subclass's own.
 *
 * Initialize a metric that holds the transform again after changing the box or the number of functions. One object
 * serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT SeriesTransform : public BasisTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(SeriesTransform);

  using Self = SeriesTransform;
  using Superclass = BasisTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkTypeMacro(SeriesTransform, BasisTransform);

  using SizeType = Size<VDimension>;

  /** The box becomes that of an image's voxels, face to face. A new box starts from the identity. */
  void SetDomainFromImage(const ImageBase<VDimension> * image)
  {
    const brainwarp::Grid grid = this->GridOf(image);
    const brainwarp::Vector3 corner = grid.toPhysical(brainwarp::Vector3(-0.5));
    std::vector<double> structure = this->GetStructure();
    for (unsigned int d = 0; d < VDimension; ++d)
    {
      structure[CornerAt + d] = corner[d];
      structure[SidesAt + d] = grid.size[d] * image->GetSpacing()[d];
      std::copy_n(image->GetDirection()[d], VDimension, &structure[DirectionAt + d * VDimension]);
    }
    this->SetStructure(structure, /*keepMap=*/false);
  }

  /** Along each axis. */
  SizeType GetNumberOfBasisFunctions() const
  {
    SizeType counts;
    std::copy_n(this->m_FixedParameters.begin() + 1, VDimension, counts.begin());
    return counts;
  }

protected:
  /** The fixed parameters between the version and the subclass's own. */
  static constexpr unsigned int BoxLength = VDimension * (VDimension + 3);

  SeriesTransform() = default;
  ~SeriesTransform() override = default;

  /** For a subclass's constructor: the unit box, with `count` functions along each axis, and its own fixed parameters.
   */
  void Start(double count, const std::vector<double> & own)
  {
    std::vector<double> structure(BoxLength);
    for (unsigned int d = 0; d < VDimension; ++d)
    {
      structure[d] = count;
      structure[SidesAt + d] = 1;
      structure[DirectionAt + d * VDimension + d] = 1;
    }
    structure.insert(structure.end(), own.begin(), own.end());
    this->SetStructure(structure, /*keepMap=*/false);
  }

  /** Keeps the functions that stay. */
  void SetCounts(const SizeType & counts)
  {
    std::vector<double> structure = this->GetStructure();
    std::copy(counts.begin(), counts.end(), structure.begin());
    this->SetStructure(structure, /*keepMap=*/true);
  }

  /** `kindOf(component, axis)` picks each series, for a structure with `own` values after the box. */
  template <typename TKindOf>
  std::shared_ptr<const brainwarp::Basis> MakeSeries(const std::vector<double> & structure,
                                                     unsigned int own,
                                                     const TKindOf & kindOf) const
  {
    constexpr double MostFunctions = VDimension == 2 ? 1025 : 257; // 512 or 128 harmonics; bounds the memory
    const auto isCount = [&](double count) {
      return count >= 1 && count <= MostFunctions && count == std::floor(count);
    };
    if (structure.size() != BoxLength + own || !std::all_of(structure.begin(), structure.begin() + VDimension, isCount))
    {
      itkExceptionMacro("Expected " << 1 + BoxLength + own << " fixed parameters, with 1 to " << MostFunctions
                                    << " functions along each axis.");
    }

    // Read as a grid, the box has its corner at index 0, its far corner at index 1, and the counts as its size.
    const brainwarp::Grid box = brainwarp::GridFromParameters(structure.data(), VDimension);
    if (!std::isnormal(vnl_det(box.toPhysical.matrix)) || !box.toPhysical.offset.is_finite())
    {
      itkExceptionMacro("The box of the series must be finite, and have a volume.");
    }

    std::array<brainwarp::SeparableBasis::Axes, 3> axes;
    for (unsigned int component = 0; component < VDimension; ++component)
    {
      for (unsigned int axis = 0; axis < VDimension; ++axis)
      {
        axes[component][axis] = brainwarp::AxisBasis::Series(kindOf(component, axis), box.size[axis]);
      }
    }
    const brainwarp::Matrix3 directions = brainwarp::Matrix3(box.toPhysical.matrix).normalize_columns();
    return std::make_shared<brainwarp::SeparableBasis>(box, axes, brainwarp::Basis::Order::ByComponent, directions);
  }

private:
  // Where the parts of the box begin in the structure, after the counts.
  static constexpr unsigned int CornerAt = VDimension;
  static constexpr unsigned int SidesAt = 2 * VDimension;
  static constexpr unsigned int DirectionAt = 3 * VDimension;
};
} // namespace itk

#endif
