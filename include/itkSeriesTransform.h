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
      structure[VDimension + d] = corner[d];
      structure[2 * VDimension + d] = grid.size[d] * image->GetSpacing()[d];
      std::copy_n(image->GetDirection()[d], VDimension, &structure[(3 + d) * VDimension]);
    }
    this->SetStructure(structure, false);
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

  /** For a subclass's constructor: the unit box. */
  void Start(double count, const std::vector<double> & own)
  {
    std::vector<double> structure(BoxLength);
    for (unsigned int d = 0; d < VDimension; ++d)
    {
      structure[d] = count;
      structure[2 * VDimension + d] = 1;
      structure[(3 + d) * VDimension + d] = 1;
    }
    structure.insert(structure.end(), own.begin(), own.end());
    this->SetStructure(structure, false);
  }

  /** Keeps the functions that stay. */
  void SetCounts(const SizeType & counts)
  {
    std::vector<double> structure = this->GetStructure();
    std::copy(counts.begin(), counts.end(), structure.begin());
    this->SetStructure(structure, true);
  }

  /** `kindOf(component, axis)` picks each series, for a structure with `own` values after the box. */
  template <typename TKindOf>
  std::shared_ptr<const brainwarp::Basis> MakeSeries(const std::vector<double> & structure,
                                                     unsigned int own,
                                                     const TKindOf & kindOf) const
  {
    constexpr double MostFunctions = VDimension == 2 ? 1025 : 257;
    const auto isCount = [&](double count) {
      return count >= 1 && count <= MostFunctions && count == std::floor(count);
    };
    if (structure.size() != BoxLength + own || !std::all_of(structure.begin(), structure.begin() + VDimension, isCount))
    {
      itkExceptionMacro("Expected " << 1 + BoxLength + own << " fixed parameters, with 1 to " << MostFunctions
                                    << " functions along each axis.");
    }
    const brainwarp::Grid box = brainwarp::GridFromParameters(structure.data(), VDimension);
    if (!std::isnormal(vnl_det(box.toPhysical.matrix)) || !box.toPhysical.offset.is_finite())
    {
      itkExceptionMacro("The box of the series must be finite, and have a volume.");
    }
    std::array<brainwarp::SeparableBasis::Axes, 3> axes;
    for (unsigned int k = 0; k < VDimension * VDimension; ++k)
    {
      axes[k / VDimension][k % VDimension] =
        brainwarp::AxisBasis::Series(kindOf(k / VDimension, k % VDimension), box.size[k % VDimension]);
    }
    return std::make_shared<brainwarp::SeparableBasis>(box, axes, brainwarp::Basis::Order::ByComponent,
                                                       brainwarp::Matrix3(box.toPhysical.matrix).normalize_columns());
  }
};
} // namespace itk

#endif
